import type { Context } from "../../changes/context.js";
import { attempt, Failure } from "../../errors.js";
import type { Finding } from "../exposure-source.js";
import type { AnyProvider, Observation, Route, Tunnel } from "./provider.js";

export interface OpenTunnel extends Tunnel<unknown> {
  providerName: string;
  provider: AnyProvider;
}

/** A program that cannot be asked hides no stored route. */
export async function observeTunnel(tunnel: OpenTunnel, routes: Route[], context: Context): Promise<Observation> {
  const seen = await attempt(async () => tunnel.provider.observe?.(tunnel, routes, context));
  return seen instanceof Failure ? { routes, unverified: seen.message } : (seen ?? { routes });
}

function described({ service, protection }: Route): string {
  return protection ? `${service} behind ${protection}` : service;
}

/** How what a tunnel serves at an entry differs from what is stored. Either side may lack the route. */
export function differenceAt(tunnel: string, stored: Route | undefined, served: Route | undefined): string {
  if (!served) return `The tunnel ${tunnel} has a route for ${stored?.entry}, but does not serve it.`;
  const sends = `The tunnel ${tunnel} sends ${served.entry} to ${described(served)}`;
  if (!stored) return `${sends}, though that route is not stored.`;
  if (described(stored) !== described(served))
    return `${sends}, though its stored route leads to ${described(stored)}.`;
  return `${sends}, but with other options, or in another order, than are stored.`;
}

/** What is served against the owner's configuration is worse than what is not served yet. */
export function notInEffect(tunnel: string, { difference, outdated }: Observation): Finding[] {
  const common = { code: "not_in_effect", system: "tunnel", subject: tunnel } as const;
  const findings: Finding[] = outdated ? [{ ...common, severity: "high", ...outdated }] : [];
  if (!difference) return findings;
  const { missing, extra, fix } = difference;
  const stored = new Map(missing.map((route) => [route.entry, route]));
  const served = new Map(extra.map((route) => [route.entry, route]));
  for (const entry of new Set([...served.keys(), ...stored.keys()])) {
    const [wanted, running] = [stored.get(entry), served.get(entry)];
    const severity = running?.service.startsWith("http_status:") === false ? "high" : "medium";
    const subject = [tunnel, wanted?.service, running?.service];
    findings.push({ ...common, severity, entry, subject, message: differenceAt(tunnel, wanted, running), fix });
  }
  return findings;
}
