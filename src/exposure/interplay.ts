import type { Comparison, Lane } from "../changes/plan/comparison.js";
import { type StoredStep, objectKey } from "../changes/step.js";
import { sameData } from "../formats/data.js";
import { appendTo, distinct, once } from "../formats/maps.js";
import { patternsOver } from "../routes/match.js";
import type { SystemRoute } from "../routes/route.js";
import type { System } from "../systems/system.js";
import type { Differences } from "./differences.js";
import { receiverAt } from "./network.js";
import type { PlannedNetwork } from "./planned-network.js";

// Which other objects matter to a planned change. The write path judges a change again after the end of each lease, and
// with these answers it can pass over the leases that concern other requests, and take unrelated ends together.

type Interplay = Pick<Comparison, "meets" | "laneOf" | "clashes">;

const keyOfRoute = ({ object }: SystemRoute): string | undefined => object && objectKey(object.kind, object.ref);

/** The routes that compete for requests, found by router and host without comparing each with each. */
class Rivals {
  readonly #byHost = new Map<string, SystemRoute[]>();
  readonly #underHost = new Map<string, SystemRoute[]>();

  constructor(routes: Iterable<SystemRoute>) {
    for (const route of routes) {
      if (!route.match) continue;
      const [own, ...wider] = patternsOver(route.match.host).map((host) => `${route.match?.router} ${host}`);
      appendTo(this.#byHost, own ?? "", route);
      for (const key of wider) appendTo(this.#underHost, key, route);
    }
  }

  /** Those of other objects that can take some of its requests, or whose requests it can take. */
  of(route: SystemRoute): SystemRoute[] {
    const keys = route.match ? patternsOver(route.match.host).map((host) => `${route.match?.router} ${host}`) : [];
    const all = [...keys.flatMap((key) => this.#byHost.get(key) ?? []), ...(this.#underHost.get(keys[0] ?? "") ?? [])];
    return all.filter((other) => other !== route && !sameData(other.object, route.object));
  }
}

/** Host names are in one lane when a route takes one and sends the other on to a router. */
function lanesIn(routes: readonly SystemRoute[], { receivers }: PlannedNetwork, rivals: Rivals): Map<string, Lane> {
  const joined = new Map<string, string>();
  const rootOf = (name: string): string => (joined.has(name) ? rootOf(joined.get(name) ?? name) : name);
  const byObject = new Map<string, SystemRoute[]>();
  for (const route of routes) appendTo(byObject, keyOfRoute(route) ?? `${route.entry} ${route.target}`, route);
  const found = [...byObject].map(([key, own]) => {
    const hasRival = own.some((route) => rivals.of(route).length > 0);
    const names = own.flatMap(({ match, entry, host = "*", endpoint }) => [
      match && (hasRival || !match.host.includes("*")) ? match.host : entry,
      ...(receiverAt(receivers, endpoint) ? [host] : []),
    ]);
    const exact = names.filter((name) => !name.includes("*"));
    const [first = key, ...others] = distinct(exact.map(rootOf));
    for (const other of others) joined.set(other, first);
    return { key, hasRival, name: exact.length === names.length ? first : undefined };
  });
  return new Map(found.map(({ key, hasRival, name }) => [key, { name: name && rootOf(name), hasRival }]));
}

function claimsTheSame(a: SystemRoute, b: SystemRoute): boolean {
  const claim = ({ match }: SystemRoute): unknown => [match?.host, match?.path, match?.exact, match?.when];
  return (
    a.match?.by !== "order" && sameData(claim(a), claim(b)) && (!a.match?.group || a.match.group !== b.match?.group)
  );
}

/** An expression that finds any of these words in the text of a stored state. */
const anyOf = (words: readonly (string | number)[]): RegExp =>
  new RegExp(`\\b(${words.map((word) => String(word).replace(/\W/g, ".")).join("|") || "(?!)"})\\b`, "i");

/**
 * A lease matters when its object lies behind a route that the change opens, competes with one that it writes, or may
 * come back in front of one or in its place. The last is told from the text of the state that would come back, so
 * that no remote API is asked in vain.
 */
export function interplayIn(
  network: PlannedNetwork,
  { opened, changed }: Differences,
  passes: readonly string[],
  forwarding: readonly System[],
): Interplay {
  const [before, after] = [new Set(network.before), new Set(network.after)];
  const added = network.after.filter((route) => !before.has(route));
  const written = [...added, ...network.before.filter((route) => !after.has(route))];
  const routes = [...network.before, ...added];
  const rivals = once(() => new Rivals(routes));
  const lanes = once(() => lanesIn(routes, network, rivals()));
  const rivalKeys = once(() => new Set(written.flatMap((route) => rivals().of(route)).map(keyOfRoute)));

  const systems = new Set([...opened, ...changed].map(({ row }) => row.system));
  const ports = network.receivers.filter(({ system }) => systems.has(system)).map(({ port }) => port);
  // A URL may leave these two ports out.
  const leadsThere = once(() => (ports.some((port) => port === 80 || port === 443) ? /./ : anyOf(ports)));
  const entryWords = ({ entry, match }: SystemRoute): string[] =>
    match?.host.includes("*") === false ? match.host.split(".", 1) : (/\d+(?=\/?$)/.exec(entry) ?? ["."]);
  const claims = once(() => anyOf(added.flatMap(entryWords)));
  const meets = ({ kind, ref, before: earlier }: StoredStep): boolean => {
    const [system = ""] = kind.split(".");
    if (rivalKeys().size > 0 && rivalKeys().has(objectKey(kind, ref))) return true;
    // An object that only goes matters if a row passes it, which the caller sees from the rows.
    if (earlier === null) return false;
    if (passes.includes(system)) return true;
    const inFront = forwarding.some(({ name }) => name === system) && leadsThere().test(JSON.stringify(earlier));
    return inFront || (added.some((route) => route.system === system) && claims().test(JSON.stringify([ref, earlier])));
  };
  return {
    meets: written.length > 0 ? meets : undefined,
    laneOf: (key) => lanes().get(key),
    clashes: () =>
      added.flatMap((route) =>
        rivals()
          .of(route)
          .filter((other) => after.has(other) && claimsTheSame(route, other))
          .map((other) => ({ entry: route.entry, objects: [route, other].flatMap((each) => keyOfRoute(each) ?? []) })),
      ),
  };
}
