// Says what the attempts at one entry come to: who gets in, and how to tell a reader.

import type { Audience } from "../../../routes/audience.js";
import type { Route } from "../../../routes/route.js";
import { audienceOfAddress, widest } from "../addresses.js";
import type { Callers, CallerSpace } from "./callers.js";
import type { Attempt, End } from "./connection.js";
import type { Way } from "./firewall.js";
import { familyOf, networkText, sizeOf } from "./spans.js";

export interface Verdict extends Pick<Route, "firewallDetail" | "allowListed"> {
  firewall: NonNullable<Route["firewall"]>;
  /** The widest that may get in. Undefined when nobody does. */
  audience?: Audience;
}

/** Whether an end of a connection is the one that a row is about. */
export type Counts = (end: End) => boolean;

export function entering({ ends }: Attempt, counts: Counts): Callers {
  return ends.filter(counts).reduce((all, { entered }) => all | entered, 0n);
}

/** A list of more addresses than this, such as a whole country's, keeps no attacker out. */
const MANY = { 4: 1n << 26n, 6: 1n << 112n };

interface Admission {
  way: Way;
  /** Those who may get in, and those of them for whom that is not certain. */
  may: Callers;
  doubtful: Callers;
  isOpen: boolean;
}

function admissionOf(way: Way, counts: Counts): Admission {
  const { attempt, crowd } = way;
  const may = entering(attempt, counts);
  const elsewhere = attempt.ends.filter((end) => !counts(end)).reduce((all, { sent }) => all | sent, 0n);
  return { way, may, doubtful: may & (attempt.dropped | elsewhere), isOpen: may !== 0n && (crowd.usual & ~may) === 0n };
}

function audienceOf({ way: { entrance, crowd }, may }: Admission): Audience {
  const audience = audienceOfAddress(entrance.ownAddress ?? entrance.address);
  return audience === "internet" && (may & crowd.public) === 0n ? "lan" : audience;
}

function takesMany({ way, may, isOpen }: Admission, space: CallerSpace): boolean {
  return isOpen || sizeOf(space.spansOf(may & way.crowd.public)) > MANY[familyOf(way.entrance.address)];
}

function listed(items: readonly string[], count = items.length): string {
  const shown = items.slice(0, 3);
  return new Intl.ListFormat("en").format(count > shown.length ? [...shown, `${count - shown.length} more`] : shown);
}

/** "192.168.0.0/16 on eth0" */
function describe(admission: Admission, space: CallerSpace): string {
  const { way, may, isOpen } = admission;
  const { name, address } = way.entrance;
  const place = name ? ` on ${name}` : "";
  const family = `${address.startsWith("fe80:") ? "link-local " : ""}IPv${familyOf(address)}`;
  if (isOpen) return `every ${family} address${place}`;
  if (takesMany(admission, space)) return `most ${family} addresses${place}`;
  // This machine's own addresses would leave holes in the networks that the owner named.
  const { own } = way.crowd;
  const spans = space.spansOf(may | (own & ((may << 1n) | (may >> 1n))));
  return `only ${listed(spans.slice(0, 3).map(networkText), spans.length)}${place}`;
}

export function verdictOf(ways: readonly Way[], counts: Counts, space: CallerSpace): Verdict {
  const all = ways.map((way) => admissionOf(way, counts));
  const admitting = all.filter(({ may }) => may !== 0n);
  if (admitting.length === 0) return { firewall: "blocked" };
  const audience = widest(admitting.map(audienceOf));
  const allowListed = !admitting.some((own) => audienceOf(own) === audience && takesMany(own, space));
  if (all.some(({ doubtful }) => doubtful !== 0n)) {
    const doubts = all.flatMap(({ way, doubtful }) =>
      [...way.attempt.doubts].filter(([, whom]) => (whom & doubtful) !== 0n).map(([what]) => what),
    );
    const firewallDetail = `netwright cannot evaluate ${listed([...new Set(doubts)]) || "a rule on the way"}.`;
    return { firewall: "unknown", firewallDetail, audience, allowListed };
  }
  if (all.every(({ isOpen }) => isOpen)) return { firewall: "open", audience };
  const callers = [...new Set(admitting.map((own) => describe(own, space)))];
  return { firewall: "limited", firewallDetail: `It lets in ${callers.join("; ")}.`, audience, allowListed };
}
