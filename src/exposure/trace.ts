import { Failure } from "../errors.js";
import type { Hop, Leg } from "../systems/exposure-source.js";
import { followLeg } from "./follow-leg.js";
import type { UnknownSystem } from "./model.js";
import { askSystems, type SuiteContext } from "./sources.js";

export interface Trace {
  /** Without credentials or query. */
  url: string;
  /** Null when no hop is broken, but one could not be checked. */
  ok: boolean | null;
  summary: string;
  /** The first broken hop. */
  broken?: Hop;
  hops: Hop[];
  logs: string[];
  unknown?: UnknownSystem[];
}

const LATER_CLAIMS: Record<string, number> = { host: 1, proxy: 2 };

function parseUrl(text: string): URL {
  const url = text.length > 8192 ? null : URL.parse(text.includes("://") ? text : `http://${text.trim()}`);
  if (!url?.hostname)
    throw new Failure(
      "invalid_input",
      '"url" must be a URL such as "https://app.example.com/api" or "tcp://host:6000".',
    );
  return Object.assign(url, { username: "", password: "", search: "", hash: "" });
}

/** The hops that a walk could not see: a rule of a system that did not answer, and a backend that cannot be probed. */
function withUnseenHops(hops: readonly Hop[], mayLieElsewhere: boolean): Hop[] {
  const last = hops.at(-1);
  if (!last || hops.some(({ status }) => status === "broken")) return [...hops];
  const rule = "Only a catch-all takes it, and a system that did not answer may have a rule for it.";
  const backend = "Only a backend that this machine reaches over TCP can be probed.";
  return [
    ...(mayLieElsewhere ? [{ hop: "rule", system: "core", status: "unknown", detail: rule } as const] : []),
    ...hops,
    ...(last.system === "core" || hops.some(({ hop }) => hop === "backend")
      ? []
      : [{ hop: "backend", system: last.system, status: "unknown", detail: backend } as const]),
  ];
}

function unclaimed(url: URL, unknown: readonly UnknownSystem[]): Leg {
  const detail = `No rule of a system that answered takes ${url.host}.`;
  if (unknown.length > 0) return { hops: [{ hop: "rule", system: "core", status: "unknown", detail }] };
  const fix = "Check the host name against exposure_map, or add a route for it.";
  return {
    hops: [
      {
        hop: "rule",
        system: "core",
        status: "broken",
        detail: `No rule of any configured system takes ${url.host}.`,
        fix,
      },
    ],
  };
}

/** Walks a URL through the configuration. The URL itself is never requested. */
export async function traceUrl(context: SuiteContext, text: string): Promise<Trace> {
  const url = parseUrl(text);
  const { answers, unknown } = await askSystems(context, (source, timed) => source.trace(timed, url));
  const claims = answers.flatMap(({ system, answer }) => (answer ? [{ system, leg: answer }] : []));
  // A tunnel may carry a name that the gateway also serves; the walk then starts outside.
  const rank = ({ system, leg }: (typeof claims)[number]): number =>
    leg.fallback ? 3 + Number(system !== "proxy") : (LATER_CLAIMS[system] ?? 0);
  const [claim] = claims.toSorted((a, b) => rank(a) - rank(b));
  const legs = claim ? await followLeg(context, claim.system, claim.leg) : [unclaimed(url, unknown)];
  const walked = legs.flatMap((leg) => leg.hops);
  const hops = withUnseenHops(walked, Boolean(claim?.leg.fallback) && unknown.length > 0);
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
