import { isIP } from "node:net";
import type { Context, ReservedEndpoint } from "../changes/context.js";
import { isTargetAllowed } from "../changes/guard/targets.js";
import { targetText } from "../changes/plan/target-text.js";
import { type Endpoint, isLoopback, joinHostPort, reachable } from "../formats/address.js";
import { isListening } from "../host/sockets.js";
import { type Finding, FINDING_CODES, SEVERITIES } from "../systems/exposure-source.js";
import { sensitiveService } from "../systems/sensitive-ports.js";
import type { SystemExposure } from "./chains.js";
import { mapInParallel } from "./parallel.js";

function sensitiveOf(
  { sensitive, endpoint }: SystemExposure,
  reserved: readonly ReservedEndpoint[],
): string | undefined {
  if (sensitive || !endpoint) return sensitive;
  const sameHost = (host: string): boolean =>
    host === endpoint.host || (isLoopback(endpoint.host) && isLoopback(reachable({ ...endpoint, host }).host));
  const admin = reserved.find(({ host, port }) => port === endpoint.port && sameHost(host));
  return admin?.what ?? sensitiveService(endpoint.port);
}

/** For a row that is a listening socket, and no route. */
export const REBIND = "Have it listen on 127.0.0.1 or on a private address, or check that a firewall blocks that port.";

export const isSocket = ({ system, hops }: { system: string; hops: string[] }): boolean =>
  system === "host" && hops.length === 0;

/** A database, SSH or an admin port that the internet can reach. */
export function openFindings(exposure: SystemExposure, reserved: readonly ReservedEndpoint[]): Finding[] {
  const { system, entry, target, audience, protection } = exposure;
  const what = audience === "internet" ? sensitiveOf(exposure, reserved) : undefined;
  if (!what) return [];
  return [
    {
      severity: protection ? "medium" : "high",
      code: what.includes("database") ? "open_database" : "open_admin",
      system,
      entry,
      target,
      message: isSocket(exposure)
        ? `${targetText(exposure)} listens on a public address, and looks like ${what}.`
        : `${entry} opens ${targetText(exposure)}, which looks like ${what}, to the internet${protection ? `, behind ${protection}` : ""}.`,
      fix: isSocket(exposure)
        ? REBIND
        : "Remove that route, and reach it over a tailnet, Ziti or an frp stcp proxy instead.",
    },
  ];
}

/** A container's name resolves only in other containers. */
export const namesContainer = ({ container, endpoint }: Pick<SystemExposure, "container" | "endpoint">): boolean =>
  container !== undefined && endpoint !== undefined && !isLoopback(endpoint.host) && !isIP(endpoint.host);

/** The routes whose backend does not answer. Only targets that the guard allows are probed. */
export async function deadFindings({ instance }: Context, exposures: readonly SystemExposure[]): Promise<Finding[]> {
  const addressOf = ({ host, port }: Endpoint): string => joinHostPort(host, port);
  const allowed = exposures.flatMap(({ endpoint, container }) =>
    endpoint && !namesContainer({ endpoint, container }) && isTargetAllowed(instance, endpoint) ? [endpoint] : [],
  );
  const distinct = [...new Map(allowed.map((endpoint) => [addressOf(endpoint), endpoint])).values()];
  const answers = await mapInParallel(distinct, 64, (endpoint) => isListening(endpoint).catch(() => false));
  const silent = new Set(distinct.filter((_, index) => !answers[index]).map(addressOf));
  const findings: Finding[] = [];
  for (const exposure of exposures) {
    const { system, entry, target, audience, endpoint, unroutedAt } = exposure;
    if (!unroutedAt && !(endpoint && silent.has(addressOf(endpoint)))) continue;
    findings.push({
      // Whatever takes that port next is published with it.
      severity: audience === "local" ? "low" : "medium",
      code: "dead_backend",
      system,
      entry,
      target,
      message: `${entry} leads to ${unroutedAt ? `the ${unroutedAt}, which has no service for it` : `${target}, where nothing listens`}.`,
      fix: unroutedAt ? "exposure_trace shows what is missing." : "Start the backend, or remove the route.",
    });
  }
  return findings;
}

export function rankFindings(findings: readonly Finding[]): Finding[] {
  const rank = ({ severity, code }: Finding): number =>
    SEVERITIES.indexOf(severity) * 100 + FINDING_CODES.indexOf(code);
  const distinct = new Map(findings.map((finding) => [finding.message, finding]));
  return [...distinct.values()].toSorted((a, b) => rank(a) - rank(b));
}
