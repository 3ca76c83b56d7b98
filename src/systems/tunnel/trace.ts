import type { Context } from "../../changes/context.js";
import { toFailure } from "../../errors.js";
import { normalizeHost } from "../../formats/address.js";
import { sameData } from "../../formats/data.js";
import { coversHost, coversPath } from "../../routes/match.js";
import { brokenHop, type Hop, type Leg, okHop, portOf, sentOn, unknownHop } from "../trace-source.js";
import { differenceAt, observeTunnel } from "./observe.js";
import type { Observation, Route, RouteMatch, TunnelStatus } from "./provider.js";
import { exposureOf, isFixedAnswer } from "./route-exposure.js";
import { allTunnels, type OpenTunnel, validateTunnel, withProtection } from "./tunnels.js";

function forwards(route: Route | undefined): route is Route {
  return route !== undefined && !isFixedAnswer(route);
}

/** A name belongs to its tunnel whatever the port; an address of this machine is shared with other programs. */
function entersAt({ entry, audience, port }: Route, url: URL): boolean {
  const host = normalizeHost(URL.parse(entry.includes("://") ? entry : `tcp://${entry}`)?.hostname ?? "");
  const shared = audience === "local" || audience === "lan";
  return host === normalizeHost(url.hostname) && (!shared || port === portOf(url));
}

function connectorHop(name: string, { state, detail }: TunnelStatus, { unverified, outdated }: Observation): Hop {
  const fix = `Start or restart the connector of the tunnel ${name}, and read its log.`;
  if (state === "down") return brokenHop("connector", detail, fix);
  if (state === "unknown") return unknownHop("connector", detail);
  const doubt = outdated
    ? `${outdated.message} ${outdated.fix}`
    : unverified && `What it serves is not verified. ${unverified}`;
  return doubt ? unknownHop("connector", doubt) : okHop("connector", detail);
}

/** The fault when the running program takes the URL otherwise than the stored routes do. */
function unloadedRule(name: string, stored: Route | undefined, { difference }: Observation, url: URL): Hop | undefined {
  if (!difference) return undefined;
  const served = difference.extra.find((route) =>
    difference.servedAt ? route === difference.servedAt(url.href) : entersAt(route, url) && route.port === portOf(url),
  );
  const missing = difference.missing.find(({ ref }) => sameData(ref, stored?.ref));
  if (forwards(served) || (served && forwards(stored)))
    return brokenHop("rule", differenceAt(name, missing, served), difference.fix);
  return forwards(missing) ? brokenHop("rule", differenceAt(name, missing, undefined), difference.fix) : undefined;
}

function unrouted(name: string, route: Route | undefined, named: readonly Route[]): Leg | undefined {
  if (named.length === 0 && (!route || route.hostname === "*")) return undefined;
  const answer = route ? `answers it with ${route.service}` : "has no rule for it";
  const others = named.length > 0 ? ` Its rules for this host are ${named.map(({ entry }) => entry).join(", ")}.` : "";
  const fix =
    "Add a rule for this path with tunnel_route_add, or correct one; tunnel_validate finds those that match wrongly.";
  return { hops: [brokenHop("rule", `The tunnel ${name} ${answer}.${others}`, fix)] };
}

async function legThrough(context: Context, tunnel: OpenTunnel, url: URL): Promise<Leg | undefined> {
  const { name, provider } = tunnel;
  const observation = await observeTunnel(tunnel, await provider.routes(tunnel, context), context);
  if (observation.routes.length === 0 && !observation.difference?.extra.length) return undefined;
  const named = observation.routes.filter((route) => entersAt(route, url));
  const match: RouteMatch = (await provider.match?.(tunnel, url.href, context)) ?? {
    route: named.find(({ port }) => port === portOf(url)),
  };
  const route = observation.routes.find(({ ref }) => sameData(ref, match.route?.ref)) ?? match.route;
  const unloaded = unloadedRule(name, route, observation, url);
  const fallback = (observation.difference?.servedAt?.(url.href) ?? route)?.hostname === "*" && named.length === 0;
  if (unloaded) return { hops: [unloaded], fallback };
  if (!forwards(route)) return unrouted(name, route, named);

  const [{ errors }, status, dns, [guarded = route]] = await Promise.all([
    validateTunnel(tunnel, context),
    provider.status(tunnel, context),
    provider.traceName?.(tunnel, url, context),
    withProtection(tunnel, [route], context),
  ]);
  const takesUrl = ({ hostname, path = "/" }: Route): boolean =>
    hostname !== undefined && coversHost(hostname, url.hostname) && coversPath(path, url.pathname);
  const { protection } = guarded.parts?.find(takesUrl) ?? guarded;
  const detail = `The tunnel ${name} sends ${route.entry} to ${route.service}${protection ? `, behind ${protection}` : ""}`;
  const rule: Hop =
    route.live === false && status.state !== "down"
      ? brokenHop("rule", `${detail}, but does not serve that rule now.`, "Reload or restart what serves the tunnel.")
      : okHop("rule", `${detail}.`);
  const blocked =
    guarded.problem && !route.problem ? [brokenHop("rule", guarded.problem, "tunnel_validate checks it again.")] : [];
  const invalid = errors[0]
    ? [brokenHop("rule", errors[0], `Correct each error of tunnel_validate {tunnel: "${name}"}.`)]
    : [];
  const answersItself = /^(hello[-_]world$|text:|redirect:)/.test(route.service);
  const hops = answersItself ? [okHop("backend", "The connector answers by itself.")] : [];
  const sent = sentOn([exposureOf(tunnel, route)], { host: normalizeHost(url.hostname), path: url.pathname });
  return {
    hops: [rule, ...blocked, ...invalid, ...(dns?.hops ?? []), connectorHop(name, status, observation), ...hops],
    next: sent.map((arrival) => ({ ...arrival, path: match.forwardedPath ?? arrival.path })),
    note: dns?.note,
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
