// `exposure_trace`: each system is asked whether the URL comes in through it. The best claim is followed to its backend,
// and the first broken hop is named. With `probe:`, one real request is the last hop, and has the last word.

import { Failure } from "../errors.js";
import { brokenHop, type Hop, unknownHop, usesTls } from "../systems/trace-source.js";
import { LOOP_FIX } from "./findings.js";
import { followLeg, type SystemLeg } from "./follow-leg.js";
import type { UnknownSystem } from "./model.js";
import { type Probe, type ShownProbe, shownProbe } from "./probe/probe.js";
import { isAbout, probeUrl, requestHop } from "./probe/trace-hop.js";
import { askSystems, type SuiteContext } from "./sources.js";

type SystemHop = Hop & { system: string };

export interface Trace {
  /** Without credentials or query. */
  url: string;
  /** Null when no hop is broken, but one could not be checked. */
  ok: boolean | null;
  summary: string;
  /** The first broken hop. */
  broken?: SystemHop;
  hops: SystemHop[];
  probe?: ShownProbe;
  logs: string[];
  unknown?: UnknownSystem[];
}

function parseUrl(text: string): URL {
  const url = text.length > 8192 ? null : URL.parse(text.includes("://") ? text : `http://${text.trim()}`);
  if (!url?.hostname)
    throw new Failure(
      "invalid_input",
      '"url" must be a URL such as "https://app.example.com/api" or "tcp://host:6000".',
    );
  return Object.assign(url, { username: "", password: "", search: "", hash: "" });
}

/** The legs that a walk could not see: a rule of a system that did not answer, and a backend that cannot be probed. */
function withUnseenLegs(legs: readonly SystemLeg[], mayLieElsewhere: boolean): readonly SystemLeg[] {
  const hops = legs.flatMap((leg) => leg.hops);
  const last = legs.findLast((leg) => leg.hops.length > 0);
  if (!last || hops.some(({ status }) => status === "broken")) return legs;
  const rule = unknownHop(
    "rule",
    "Only a catch-all takes it, and a system that did not answer may have a rule for it.",
  );
  const backend = unknownHop("backend", "Only a backend that this machine reaches over TCP can be probed.");
  return [
    { system: "core", hops: mayLieElsewhere ? [rule] : [] },
    ...legs,
    { system: last.system, hops: hops.some(({ hop }) => hop === "backend") ? [] : [backend] },
  ];
}

function unclaimed({ host }: URL, unknown: readonly UnknownSystem[]): Hop {
  if (unknown.length > 0) return unknownHop("rule", `No rule of a system that answered takes ${host}.`);
  const fix = "Check the host name against exposure_map, or add a route for it.";
  return brokenHop("rule", `No rule of any configured system takes ${host}.`, fix);
}

/**
 * Several systems may take a URL, as when a tunnel carries a name that the gateway also serves. The walk starts at the
 * outermost one that names it. Failing that, the innermost has the most to say about a near miss.
 */
function claimOrder({ systems }: SuiteContext, { system, fallback }: SystemLeg): number {
  const { forwards, receives } = systems.find(({ name }) => name === system) ?? {};
  const isInnermost = receives && !forwards;
  if (fallback) return isInnermost ? 3 : 4;
  if (isInnermost) return 2;
  return receives ? 1 : 0;
}

/** A redirect to HTTPS is a loop when the visitor has come with HTTPS, and a connector has passed it on without. */
function hopsOf({ hops, httpsHost }: SystemLeg, url: URL): Hop[] {
  if (!usesTls(url) || httpsHost !== url.hostname) return hops;
  return [
    ...hops.slice(0, -1),
    brokenHop("backend", `It is redirected to ${url.href} again, which is a redirect loop.`, LOOP_FIX),
  ];
}

/** The hops that a request has passed are in order, whatever could not be checked of them or seemed wrong. */
function withRequest(walked: readonly SystemHop[], probe: Probe, url: URL): SystemHop[] {
  const request = { ...requestHop(probe, url), system: "core" };
  const { status = 500, from } = probe;
  if (request.status !== "ok" || from !== "entry" || status >= 400) return [...walked, request];
  // A request from this machine to itself does not pass the firewall.
  const passed = (hop: SystemHop): SystemHop =>
    hop.hop !== "firewall" &&
    (hop.status === "unknown" || (hop.status === "broken" && isAbout(probe, url) && status < 300))
      ? { ...hop, status: "ok", detail: `${hop.detail} The request got through all the same.` }
      : hop;
  return [...walked.map(passed), request];
}

function summaryOf(hops: readonly Hop[], notes: readonly string[]): string {
  const broken = hops.find(({ status }) => status === "broken");
  if (broken) return `The first broken hop is the ${broken.hop}. ${broken.detail} ${broken.fix}`;
  const unchecked = hops.filter(({ status }) => status === "unknown").map(({ hop }) => hop);
  const whole =
    unchecked.length > 0
      ? `No hop is known to be broken; not checked: ${unchecked.join(", ")}.`
      : "Every hop is in order.";
  return [whole, ...notes].join(" ");
}

export async function traceUrl(context: SuiteContext, text: string): Promise<Trace> {
  const url = parseUrl(text);
  const { answers, unknown } = await askSystems(context, async (system, timed) =>
    (await system.exposure()).trace(timed, url),
  );
  const claims = answers.flatMap(({ system, answer }) => (answer ? [{ ...answer, system }] : []));
  const [claim] = claims.toSorted((a, b) => claimOrder(context, a) - claimOrder(context, b));
  const legs: readonly SystemLeg[] = claim
    ? withUnseenLegs(await followLeg(context, claim), Boolean(claim.fallback) && unknown.length > 0)
    : [{ system: "core", hops: [unclaimed(url, unknown)] }];
  const walked = legs.flatMap((leg) =>
    hopsOf(leg, url).map(({ hop, ...rest }) => ({ hop, system: leg.system, ...rest })),
  );
  const outcome = await probeUrl(context, url, claim?.system);
  const probe = typeof outcome === "string" ? undefined : outcome;
  const hops = probe ? withRequest(walked, probe, url) : walked;
  const notes = [
    typeof outcome === "string"
      ? `No request was sent, since ${outcome}, so what the backend answers is not known.`
      : requestHop(outcome, url).detail,
    // What lies before the first hop is no longer in doubt when a request has come through it.
    ...(probe?.from === "entry" && !probe.plan.row.listener ? [] : legs.flatMap(({ note }) => note ?? [])),
  ];
  const broken = hops.find(({ status }) => status === "broken");
  return {
    url: url.href,
    ok: broken ? false : hops.some(({ status }) => status === "unknown") ? null : true,
    summary: summaryOf(hops, notes),
    broken,
    hops,
    probe: probe && shownProbe(probe),
    logs: legs.flatMap(({ logs = [] }) => logs),
    unknown: unknown.length > 0 ? unknown : undefined,
  };
}
