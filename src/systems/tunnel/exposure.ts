import type { Context } from "../../changes/context.js";
import { toFailure } from "../../errors.js";
import { normalizeHost } from "../../formats/address.js";
import { type Hop, type Leg, portOf, type ExposureList } from "../exposure-source.js";
import type { Route, RouteMatch } from "./provider.js";
import { exposureOf, isFixedAnswer } from "./route-exposure.js";
import { allTunnels, type OpenTunnel, routesOfAllTunnels, validateTunnel } from "./tunnels.js";

const system = "tunnel";

export async function listExposures(context: Context): Promise<ExposureList> {
  const tunnels = await routesOfAllTunnels(context);
  return {
    exposures: tunnels.flatMap(({ name, routes }) => routes.map((route) => exposureOf(name, route))),
    unknown: tunnels.flatMap(({ name, error }) => (error ? [`${name}: ${error.message}`] : [])),
  };
}

/** A name belongs to its tunnel whatever the port; an address of this machine is shared with other programs. */
function entersAt({ entry, audience, port }: Route, url: URL): boolean {
  const host = normalizeHost(URL.parse(entry.includes("://") ? entry : `tcp://${entry}`)?.hostname ?? "");
  const shared = audience === "local" || audience === "lan";
  return host === normalizeHost(url.hostname) && (!shared || port === portOf(url));
}

async function stateHops(context: Context, tunnel: OpenTunnel, host: string): Promise<Hop[]> {
  const [{ errors, warnings }, { state, detail }] = await Promise.all([
    validateTunnel(tunnel, context),
    tunnel.provider.status(tunnel, context),
  ]);
  const validate = `tunnel_validate {tunnel: "${tunnel.name}"}`;
  const noRecord = warnings.find((warning) => warning.includes("CNAME") && warning.split(/[ ,]/).includes(host));
  const status = state === "down" ? "broken" : state === "unknown" ? "unknown" : "ok";
  const hops: Hop[] = [];
  if (errors[0])
    hops.push({ hop: "rule", system, status: "broken", detail: errors[0], fix: `Correct each error of ${validate}.` });
  if (noRecord)
    hops.push({
      hop: "dns",
      system,
      status: "broken",
      detail: noRecord,
      fix: `Point ${host} at the tunnel with a proxied CNAME.`,
    });
  const fix =
    status === "broken" ? `Start or restart the connector of the tunnel ${tunnel.name}, and read its log.` : undefined;
  return [...hops, { hop: "connector", system, status, detail, fix }];
}

async function legThrough(context: Context, tunnel: OpenTunnel, url: URL): Promise<Leg | undefined> {
  const { name, provider } = tunnel;
  const host = normalizeHost(url.hostname);
  const named = (await provider.routes(tunnel, context)).filter((route) => entersAt(route, url));
  const { route, forwardedPath }: RouteMatch = (await provider.match?.(tunnel, url.href, context)) ?? {
    route: named.find(({ port }) => port === portOf(url)),
  };
  if (!route || isFixedAnswer(route)) {
    if (named.length === 0 && (!route || route.hostname === "*")) return undefined;
    const answer = route ? `answers it with ${route.service}` : "has no rule for it";
    const others =
      named.length > 0 ? ` Its rules for this host are ${named.map(({ entry }) => entry).join(", ")}.` : "";
    const fix =
      "Add a rule for this path with tunnel_route_add, or correct one; tunnel_validate finds those that match wrongly.";
    return { hops: [{ hop: "rule", system, status: "broken", detail: `The tunnel ${name} ${answer}.${others}`, fix }] };
  }
  const detail = `The tunnel ${name} sends ${route.entry} to ${route.service}${route.protection ? `, behind ${route.protection}` : ""}`;
  const rule: Hop =
    route.live === false
      ? {
          hop: "rule",
          system,
          status: "broken",
          detail: `${detail}, but does not serve that rule now.`,
          fix: "Reload or restart what serves the tunnel.",
        }
      : { hop: "rule", system, status: "ok", detail: `${detail}.` };
  const { endpoint } = exposureOf(name, route);
  return {
    hops: [rule, ...(await stateHops(context, tunnel, host))],
    next: endpoint && {
      endpoints: [endpoint],
      host: route.sendsHost ?? host,
      path: forwardedPath ?? url.pathname,
      tls: /^(https|wss)/.test(route.service),
    },
    fallback: route.hostname === "*",
  };
}

export async function trace(context: Context, url: URL): Promise<Leg | undefined> {
  const { tunnels, broken } = await allTunnels(context.instance);
  const answers = await Promise.allSettled(tunnels.map((tunnel) => legThrough(context, tunnel, url)));
  const legs = answers.flatMap((answer) => (answer.status === "fulfilled" ? (answer.value ?? []) : []));
  const named = legs.find(({ fallback }) => !fallback);
  if (named) return named;
  const failure = broken[0]?.error ?? answers.find((answer) => answer.status === "rejected")?.reason;
  if (failure) throw toFailure(failure);
  return legs[0];
}
