import { Failure } from "../../errors.js";
import { isLoopback } from "../../formats/address.js";
import type { HostRoute } from "./route-table.js";
import { targetsOf } from "./service.js";

/** How Caddy picks a target: in turn, or the first that is up. Undefined when the weights ask for anything else. */
export function selectionOf(weights: readonly number[]): "round_robin" | "first" | undefined {
  if (weights.filter((weight) => weight > 0).length <= 1) return "first";
  return new Set(weights).size === 1 ? "round_robin" : undefined;
}

function unsupportedSetting(route: HostRoute): string | undefined {
  const targets = targetsOf(route);
  if (route.rateLimit) return '"rateLimit"';
  if (route.signature) return '"signature"';
  if (route.auth) return '"auth"';
  if (route.allowFrom) return '"allowFrom"';
  if (route.clientHeader) return '"clientHeader"';
  if (route.capture) return '"capture"';
  if (!selectionOf(targets.map(({ weight }) => weight))) return 'an unequal "weight" on several targets';
  // A route has one transport, and with it one way of checking certificates.
  if (new Set(targets.map(({ tls, host }) => tls && (isLoopback(host) ? "own" : "checked"))).size > 1) {
    return '"targets" that mix HTTP, local HTTPS and remote HTTPS';
  }
  // Caddy would put its own environment in the place of {env.NAME}.
  if (/[{}%]/.test(route.path)) return 'a "path" with {, } or %';
  if (targets.some(({ host }) => /[{}]/.test(host))) return 'a "target" with { or }';
  return undefined;
}

/** Refuses, by its name, a setting that Caddy 2.6 cannot honour. None is ever left out silently. */
export function checkCaddyCanServe(route: HostRoute): void {
  const setting = unsupportedSetting(route);
  if (!setting) return;
  throw new Failure(
    "invalid_input",
    `The caddy engine cannot serve ${setting}, which the route ${route.path} of ${route.host} has.`,
    "Leave it out, or set gateway.engine to builtin in netwright.yaml.",
  );
}
