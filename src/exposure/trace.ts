// `exposure_trace`: each system is asked whether the URL comes in through it. The best claim is followed to its backend,
// and the first broken hop is named.

import { Failure } from "../errors.js";
import { brokenHop, type Hop, unknownHop } from "../systems/trace-source.js";
import { followLeg, type SystemLeg } from "./follow-leg.js";
import type { UnknownSystem } from "./model.js";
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

/** Walks a URL through the configuration. The URL itself is never requested. */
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
  const hops = legs.flatMap((leg) => leg.hops.map(({ hop, ...rest }) => ({ hop, system: leg.system, ...rest })));
  const broken = hops.find(({ status }) => status === "broken");
  const unchecked = hops.filter(({ status }) => status === "unknown").map(({ hop }) => hop);
  const whole =
    unchecked.length > 0
      ? `No hop is known to be broken; not checked: ${unchecked.join(", ")}.`
      : "Every hop is in order.";
  return {
    url: url.href,
    ok: broken ? false : unchecked.length > 0 ? null : true,
    summary: broken
      ? `The first broken hop is the ${broken.hop}. ${broken.detail} ${broken.fix}`
      : [whole, ...legs.flatMap(({ note }) => note ?? [])].join(" "),
    broken,
    hops,
    logs: legs.flatMap(({ logs = [] }) => logs),
    unknown: unknown.length > 0 ? unknown : undefined,
  };
}
