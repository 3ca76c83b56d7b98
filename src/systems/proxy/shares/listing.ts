import type { Context } from "../../../changes/context.js";
import { lastChangeOf } from "../../../changes/undo/revisions.js";
import { Failure } from "../../../errors.js";
import type { Instance } from "../../../instance/instance.js";
import type { Audience } from "../../../routes/audience.js";
import { guestRecords, type Share, shareRecords, viaOf, visitRecords } from "./records.js";
import { shareKind } from "./share-kind.js";
import { type ShareStatus, syncShares, urlOfEntry } from "./status.js";

export interface GuestRow {
  name: string;
  /** `readMadeSecret` gives the link. */
  linkReference?: string;
  /** Requests that were let in. */
  visits: number;
  lastVisit?: string;
}

export interface ShareRow {
  changeId?: string;
  /** Its `host` in the request log. */
  name: string;
  url?: string;
  port: number;
  audience: Audience;
  via: string;
  expiresAt?: string;
  /** Absent when its transport could not be asked. */
  live?: boolean;
  problem?: string;
  public?: boolean;
  allowFrom?: string[];
  visits: number;
  refused: number;
  guests: GuestRow[];
}

type Way = Pick<ShareRow, "url" | "live" | "problem">;

/** Asks each system once, however many shares it carries. */
function waysIn(context: Context, shares: readonly Share[]): (share: Share) => Promise<Way> {
  const ports = shares.map(({ listenPort }) => listenPort);
  const asked = new Map<string, ReturnType<Context["registry"]["routesTo"]>>();
  return async ({ transport, listenPort }) => {
    if (transport.type !== "route") return { live: true };
    const routes = asked.get(transport.system) ?? context.registry.routesTo(context, ports, transport.system);
    asked.set(transport.system, routes);
    const found = await routes.catch(() => undefined);
    const route = found?.routes.find(({ endpoint }) => endpoint?.port === listenPort);
    if (!route && found?.unread.length !== 0) return { problem: `${transport.via} could not be asked.` };
    if (route && route.live !== false) return { url: urlOfEntry(route), live: route.live };
    return { live: false, problem: `${transport.via} does not serve its route; exposure_trace says why.` };
  };
}

function atGateway({ name, paused }: Share, statuses: readonly ShareStatus[] | undefined): Way | undefined {
  if (paused) return { live: false, problem: "It is paused." };
  const status = statuses?.find((each) => each.name === name);
  if (!status) return { live: false, problem: statuses ? "Its lease has ended." : "The gateway is not running." };
  const { listening, problem, quick } = status;
  return listening && !quick ? undefined : { live: listening && quick?.connected, problem, url: quick?.url };
}

async function rowOf(instance: Instance, share: Share, { url, live, problem }: Way): Promise<ShareRow> {
  const { name, changeId, port, audience, allowFrom } = share;
  const [stored, counted, last] = await Promise.all([
    guestRecords.find(instance, name),
    visitRecords.find(instance, name),
    lastChangeOf(instance, shareKind.name, { name }),
  ]);
  const { visits = 0, refused = 0, byLink = [] } = counted?.changeId === changeId ? (counted ?? {}) : {};
  const references = new Map(stored?.links.map(({ link, reference }) => [link, reference]));
  const tallies = new Map(byLink.map(({ link, ...tally }) => [link, tally]));
  const guests = (stored?.guests ?? []).map(({ name: guest, link }) => ({
    name: guest,
    linkReference: references.get(link),
    visits: 0,
    ...tallies.get(link),
  }));
  const where = { url: url ?? stored?.url, port, audience, via: viaOf(share), expiresAt: last?.expiresAt };
  return { changeId, name, ...where, live, problem, public: share.public, allowFrom, visits, refused, guests };
}

/** Every share, with its guests and their visits up to this moment. */
export async function listShares(context: Context): Promise<ShareRow[]> {
  const { instance } = context;
  const shares = await shareRecords.all(instance);
  if (shares.length === 0) return [];
  const [statuses, wayIn] = [await syncShares(instance), waysIn(context, shares)];
  return Promise.all(
    shares.map(async (share) => rowOf(instance, share, atGateway(share, statuses) ?? (await wayIn(share)))),
  );
}

export async function shareOfChange(instance: Instance, changeId: string): Promise<Share> {
  const share = (await shareRecords.all(instance)).find((each) => each.changeId === changeId);
  if (share) return share;
  throw new Failure(
    "not_found",
    `No share is open under ${changeId.slice(0, 40)}.`,
    "share_list shows those that are.",
  );
}
