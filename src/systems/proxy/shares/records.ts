// A share is a port behind a listener of its own in the gateway. It is made of three objects, written in this order:
//
// 1. The share (`shareKind`): the listener, its backend and `allowFrom`. On the LAN or a quick tunnel, also the way in.
// 2. The frp proxy or tunnel route that leads to the listener, which belongs to its own system.
// 3. The guests (`guestsKind`). They come last, since a link needs the address that the transport has given out.
//
// Until the third exists no link does, so a share that is half made or half undone lets no stranger in.

import { z } from "zod";
import { recordStore } from "../../../instance/record-store.js";
import { AUDIENCES } from "../../../routes/audience.js";
import { CLIENT_SOURCES } from "../../../routes/client-source.js";
import { allowFrom } from "../allow-from.js";
import { rateLimit } from "../service.js";

export const SHARE_FEATURES = { lan: "share.lan", quick: "share.quick", revealLink: "share.reveal_link" } as const;
export const MOST_GUESTS = 1000;

export const shareRef = z.object({ name: z.string() });

const transport = z.discriminatedUnion("type", [
  /** `hostname` is what the link calls that address. */
  z.object({ type: z.literal("lan"), address: z.string(), hostname: z.string().optional() }),
  z.object({ type: z.literal("quick") }),
  /** A route of another system leads to the listener. */
  z.object({ type: z.literal("route"), system: z.string(), via: z.string() }),
]);

export const shareState = z.object({
  /** The backend's, on localhost. */
  port: z.int(),
  audience: z.enum(AUDIENCES),
  transport,
  /** On 127.0.0.1, and for the LAN also on that address. */
  listenPort: z.int(),
  /** Whether guests come over TLS. */
  tls: z.boolean(),
  /** Absent when the transport does not tell who the client is. */
  clientSource: z.enum(CLIENT_SOURCES).optional(),
  public: z.boolean().optional(),
  allowFrom: allowFrom.optional(),
  rateLimit: rateLimit.optional(),
  /** Its listener is closed for now. Its guests keep their links. */
  paused: z.boolean().optional(),
  /** The change that made it, which holds its lease. It is filled in by that change's write. */
  changeId: z.string().optional(),
});

export const guestName = z
  .string()
  .trim()
  .normalize()
  .regex(/^[\p{L}\p{N}][\p{L}\p{M}\p{N} ._@+'’-]{0,63}$/u, 'expected a name of up to 64 characters, such as "ann"');

/** `link` numbers the links of a share. A guest who is invited again gets a new one, and an undo brings the old back. */
export const guestsState = z.object({ guests: z.array(z.object({ name: z.string(), link: z.int() })) });

const link = z.object({ link: z.int(), reference: z.string(), secretDigest: z.string(), cookieDigest: z.string() });
const tally = z.object({ visits: z.int(), lastVisit: z.string().optional() });

const storedShare = shareState.extend(shareRef.shape);
const storedGuests = guestsState.extend({ ...shareRef.shape, url: z.string(), links: z.array(link) });
const storedVisits = tally.extend({
  changeId: z.string().optional(),
  refused: z.int(),
  byLink: z.array(tally.extend({ link: z.int() })),
});

export type ShareRef = z.output<typeof shareRef>;
export type ShareState = z.output<typeof shareState>;
export type Share = z.output<typeof storedShare>;
export type Guest = z.output<typeof guestsState>["guests"][number];
export type Guests = z.output<typeof storedGuests>;
export type Link = z.output<typeof link>;
export type Visits = z.output<typeof storedVisits>;

export const shareRecords = recordStore("shares", storedShare);
export const guestRecords = recordStore("share-guests", storedGuests);
/** Only the gateway writes these. */
export const visitRecords = recordStore("share-visits", storedVisits);

/** "lan", "quick", "frp" or a tunnel's name. */
export function viaOf({ transport: own }: ShareState): string {
  return own.type === "route" ? own.via : own.type;
}
