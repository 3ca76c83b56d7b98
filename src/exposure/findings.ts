// The findings that follow from a row of the map alone, whichever system it belongs to, and the ranking of all findings.

import { isIP } from "node:net";
import pMap from "p-map";
import type { Context, ReservedEndpoint } from "../changes/context.js";
import { isTargetAllowed, isSameHost } from "../changes/guard/targets.js";
import { type Endpoint, isLoopback, joinHostPort } from "../formats/address.js";
import { distinct } from "../formats/maps.js";
import { isListening } from "../host/sockets.js";
import { type Sensitive, sensitiveTarget } from "../routes/sensitive.js";
import { targetText } from "../routes/target-text.js";
import { type Finding, FINDING_CODES, SEVERITIES } from "../systems/exposure-source.js";
import type { WayIn } from "./chains.js";

function sensitiveOf(row: WayIn, reserved: readonly ReservedEndpoint[]): Sensitive | undefined {
  const { sensitive, endpoint } = row;
  if (sensitive || !endpoint) return sensitive;
  const admin = reserved.find((own) => own.port === endpoint.port && isSameHost(own.host, endpoint.host));
  return admin ? { class: "admin", what: admin.what } : sensitiveTarget(row);
}

/** How to close a row that is a port of this machine. Undefined for a route, which can simply be removed. */
export function closingAdvice({ isSocket, openedBy }: Pick<WayIn, "isSocket" | "openedBy">): string | undefined {
  if (openedBy === "docker")
    return "Publish it on 127.0.0.1. A firewall such as ufw does not hold for a published port.";
  if (openedBy === "forward")
    return "Remove the firewall's rule that forwards that port, or limit it to some addresses.";
  if (!isSocket) return undefined;
  return "Have it listen on 127.0.0.1 or on a private address, or check that a firewall blocks that port.";
}

/** A database, SSH or an admin port that the internet can reach. */
export function openFindings(row: WayIn, reserved: readonly ReservedEndpoint[]): Finding[] {
  const { system, entry, target, audience, protection, isSocket, firewall, allowListed } = row;
  const sensitive = audience === "internet" && firewall !== "blocked" ? sensitiveOf(row, reserved) : undefined;
  if (!sensitive) return [];
  const code = sensitive.class === "database" ? "open_database" : "open_admin";
  const subject = [row.program, row.container];
  const message = isSocket
    ? `${targetText(row)} listens on a public address, and looks like ${sensitive.what}.`
    : `${entry} opens ${targetText(row)}, which looks like ${sensitive.what}, to the internet${protection ? `, behind ${protection}` : ""}.`;
  const fix =
    sensitive.fix ??
    closingAdvice(row) ??
    "Remove that route, and reach it over a tailnet or an overlay network instead.";
  return [
    { severity: protection || allowListed ? "medium" : "high", code, system, entry, target, subject, message, fix },
  ];
}

/** A container's name resolves only in other containers. */
export const namesContainer = ({ container, endpoint }: Pick<WayIn, "container" | "endpoint">): boolean =>
  container !== undefined && endpoint !== undefined && !isLoopback(endpoint.host) && !isIP(endpoint.host);

/** The routes whose backend does not answer. Only targets that the guard allows are probed. */
export async function deadFindings({ instance }: Context, exposures: readonly WayIn[]): Promise<Finding[]> {
  const addressOf = ({ host, port }: Endpoint): string => joinHostPort(host, port);
  const allowed = exposures.flatMap(({ endpoint, container }) =>
    endpoint && !namesContainer({ endpoint, container }) && isTargetAllowed(instance, endpoint) ? [endpoint] : [],
  );
  const silent = new Set<string>();
  const check = async (endpoint: Endpoint): Promise<void> => {
    if (!(await isListening(endpoint).catch(() => false))) silent.add(addressOf(endpoint));
  };
  await pMap(distinct(allowed, addressOf), check, { concurrency: 64 });
  const faultOf = ({
    target,
    endpoint,
    unroutedAt,
    redirect,
    unreachable,
  }: WayIn): [end: string, fix: string] | undefined => {
    if (redirect) return undefined;
    if (unroutedAt) return [`the ${unroutedAt}, which has no service for it`, "exposure_trace shows what is missing."];
    if (unreachable) return [`${target}, but ${unreachable.reason}`, unreachable.fix];
    if (!endpoint || !silent.has(addressOf(endpoint))) return undefined;
    return [`${target}, where nothing listens`, "Start the backend, or remove the route."];
  };
  return exposures.flatMap((row): Finding[] => {
    const { system, entry, target, audience, unroutedAt: subject } = row;
    const [end, fix = ""] = faultOf(row) ?? [];
    // Whatever takes that port next is published with it.
    const severity = audience === "local" ? "low" : "medium";
    const message = `${entry} leads to ${end}.`;
    return end ? [{ severity, code: "dead_backend", system, entry, target, subject, message, fix }] : [];
  });
}

export const LOOP_FIX =
  "Something on the way redirects to HTTPS because it is called with plain HTTP. Lead the route to its HTTPS port, or have it trust X-Forwarded-Proto.";

/** An HTTPS entry that leads only to a redirect to itself. */
export function loopFindings({ system, entry, target, host, redirect }: WayIn): Finding[] {
  const httpsHost = redirect?.httpsHost === "*" ? host : redirect?.httpsHost;
  if (httpsHost === undefined || !`${entry}/`.startsWith(`https://${httpsHost}/`)) return [];
  const message = `${entry} leads to a redirect to itself, which is a loop.`;
  return [
    {
      severity: "medium",
      code: "backend_error",
      system,
      entry,
      target,
      subject: "redirect_loop",
      message,
      fix: LOOP_FIX,
    },
  ];
}

/** The same for two findings that are about the same thing, however they are worded. */
export function findingKey({ code, severity, system, entry, target, subject }: Finding): string {
  return JSON.stringify([code, severity, system, entry, target, subject]);
}

/** Worst first, and each one once. */
export function rankFindings(findings: readonly Finding[]): Finding[] {
  const rank = ({ severity, code }: Finding): number =>
    SEVERITIES.indexOf(severity) * 100 + FINDING_CODES.indexOf(code);
  return distinct(findings, findingKey).toSorted((a, b) => rank(a) - rank(b));
}
