import { Failure } from "../../errors.js";
import type { DataPath } from "../../formats/data.js";
import type { Instance } from "../../instance/instance.js";
import { gatewaySettings } from "../../systems/proxy/settings.js";
import type { Entry, Section } from "./section.js";

/** What one object needs to be as the file says. */
export type Difference = { section: Section; label: string; path: DataPath } & (
  | { verb: "add"; wanted: Entry; now?: undefined }
  | { verb: "update"; wanted: Entry; now: Entry }
  | { verb: "remove"; wanted?: undefined; now: Entry }
);

const rankOf = ({ section, verb, wanted, now }: Difference): number =>
  section.rank?.(verb, wanted ?? now) ?? ["remove", "update", "add"].indexOf(verb);

/** The gateway goes first, so that its protection is there before a way to it opens, unless a way must close first. */
function gatewayGoesLast(instance: Instance, all: readonly Difference[]): boolean {
  const { httpPort, httpsPort } = gatewaySettings(instance);
  const port = new RegExp(`(Port":|:)(${httpPort}|${httpsPort})\\b`);
  const leadsThere = (entry?: Entry): boolean => port.test(JSON.stringify(entry ?? {}));
  const outer = all.filter(({ section }) => section.system !== "proxy");
  const closing = outer.find(({ now }) => leadsThere(now));
  if (!closing) return false;
  if (!outer.some(({ wanted }) => leadsThere(wanted))) return true;

  const own = all.filter(({ section }) => section.system === "proxy");
  const guards = ({ section }: Difference, entry?: Entry): boolean => Boolean(entry && section.isProtected?.(entry));
  const loosened = own.find((each) => guards(each, each.now) && !guards(each, each.wanted));
  const tightened = own.find((each) => !guards(each, each.now) && guards(each, each.wanted));
  if (!loosened || !tightened) return loosened !== undefined;
  throw new Failure(
    "conflict",
    `${loosened.label} loses its protection and ${tightened.label} gains one, while ${closing.label}, which leads to the gateway, changes too. In either order, one of them could be open for a moment.`,
    "Apply the new protection first, in a change of its own.",
  );
}

/** The differences of each system, in the order in which they are written: from the inside out. */
export function inWritingOrder(instance: Instance, all: readonly Difference[]): Difference[][] {
  const others = ["tailscale", "ziti", "frp", "tunnel"];
  return (gatewayGoesLast(instance, all) ? [...others, "proxy"] : ["proxy", ...others]).map((system) =>
    all.filter(({ section }) => section.system === system).toSorted((a, b) => rankOf(a) - rankOf(b)),
  );
}
