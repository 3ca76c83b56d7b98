// The probe's part of a trace. The traced URL only chooses a row of the map; what is sent is that row's own request.

import { probeSettings } from "../../instance/probe-settings.js";
import { brokenHop, type Hop, okHop, unknownHop } from "../../systems/trace-source.js";
import { joinChain } from "../chains.js";
import { inspectTargets, listRoutes, narrowedTo, type SuiteContext } from "../sources.js";
import { chainAt } from "./entries.js";
import { type Outcome, type Probe, Prober, urlOf } from "./probe.js";
import { admissionText, endingCertificate, EXCEPT_HINT } from "./round.js";

/** Probes the row at which the URL comes in to that system. */
export async function probeUrl(context: SuiteContext, url: URL, system: string | undefined): Promise<Outcome> {
  const settings = probeSettings(context.instance);
  if (!settings) return 'netwright.yaml has no "probe:" section';
  const { network } = system === undefined ? {} : await listRoutes(narrowedTo(context, system));
  const chain = network && chainAt(network, url, system);
  if (!chain) return "the URL is no entry of the map";
  const [row = joinChain(chain)] = await (await inspectTargets(context)).identify([joinChain(chain)]);
  return new Prober(context, network, settings).probe(row);
}

/** Whether the probe asked for the very URL that is traced. */
export function isAbout({ plan }: Probe, url: URL): boolean {
  return URL.parse(urlOf(plan, plan.healthPath))?.href === url.href;
}

function whatWasSent({ plan, from, notAtEntry }: Probe): string {
  const place = urlOf(plan, plan.healthPath);
  if (from === "entry") return plan.http ? `A request to ${place}` : `A TCP connection to ${place}`;
  return `Since ${notAtEntry}, ${plan.http ? `the request for ${place} was sent` : "a TCP connection was opened"} as the connector would. It`;
}

export function requestHop(probe: Probe, url: URL): Hop {
  const { plan, fault, status, ms, admitted, entryIsSilent } = probe;
  const { row } = plan;
  // An API may have nothing at its root, which says nothing about its other paths.
  const isElsewhere = fault?.code === "not_found" && fault.mayBeMeant && !isAbout(probe, url);
  if (fault && !isElsewhere) return brokenHop("request", `${whatWasSent(probe)} failed: ${fault.detail}`, fault.fix);
  const isKeptOut = row.protection !== undefined && (status === 401 || status === 403);
  const sentences = [
    `${whatWasSent(probe)} ${plan.http ? `got ${status ?? "no answer"} in ${ms} ms` : "stayed open; no request was sent over it"}.`,
    isKeptOut && `The ${row.protection} keeps a stranger out, so the backend was not asked.`,
    admitted && `It is not protected: ${admissionText(row, probe).replace(/^A/, "a")} ${EXCEPT_HINT}`,
    ...endingCertificate(row, probe).map(({ message }) => message),
  ];
  return (entryIsSilent ? unknownHop : okHop)("request", sentences.filter(Boolean).join(" "));
}
