import { hostname } from "node:os";
import type { Context } from "../changes/context.js";
import type { Draft } from "../changes/plan/draft.js";
import type { Plan } from "../changes/plan/plan.js";
import { Failure } from "../errors.js";
import { digestOf } from "../formats/digest.js";
import { tryPort } from "../host/free-port.js";
import { gatewayStatus } from "../systems/proxy/gateway-control.js";
import { guestsKind } from "../systems/proxy/shares/guests-kind.js";
import { shareOfChange } from "../systems/proxy/shares/listing.js";
import {
  guestRecords,
  MOST_GUESTS,
  type Share,
  shareRecords,
  type ShareState,
  viaOf,
} from "../systems/proxy/shares/records.js";
import { checkNewShare, shareKind } from "../systems/proxy/shares/share-kind.js";
import { chooseWay, type Wanted, type Way } from "./transports.js";

export interface ShareInput extends Wanted, Pick<ShareState, "port" | "public" | "allowFrom" | "rateLimit"> {
  guests?: string[];
}

/** The other tools, as far as the caller may use them. */
export interface OtherTools {
  /** Throws unless the caller may. */
  check(tool: string): Promise<unknown>;
  plan(tool: string, args: object): Promise<Plan>;
}

/** Below the ports that systems hand out by themselves, and above those of cloudflared's metrics. */
const LISTEN_PORTS = { first: 21_000, count: 11_000, tries: 200 };
const ONLY_GUEST = "guest";

/** The same call gets the same port, so that what is applied is what was previewed. */
async function freeListenPort(context: Context, port: number, way: Way, shares: readonly Share[]): Promise<number> {
  const { first, count, tries } = LISTEN_PORTS;
  const seed = Number.parseInt(digestOf(`${hostname()} ${context.instance.dir} ${port}`, 8), 16);
  const candidates = Array.from({ length: tries }, (_, index) => first + ((seed + index) % count));
  const taken = new Set([port, ...shares.map(({ listenPort }) => listenPort)]);
  const { transport } = way;
  for (const each of way.listenPort === undefined ? candidates : [way.listenPort]) {
    if (taken.has(each) || !(await tryPort(each))) continue;
    if (transport.type !== "lan" || (await tryPort(each, transport.address))) return each;
  }
  if (way.listenPort === undefined) throw new Failure("unavailable", "No port is free for the share's listener.");
  throw new Failure(
    "conflict",
    `Port ${way.listenPort} is in use, or this user may not open it.`,
    'Leave "remotePort" out.',
  );
}

function checkSeesClients(share: ShareState): void {
  if (share.clientSource || !(share.allowFrom ?? share.rateLimit?.perClient)) return;
  const setting = share.allowFrom ? '"allowFrom"' : "a limit for each client";
  const message = `${viaOf(share)} does not vouch for the client's address, so ${setting} cannot work through it.`;
  throw new Failure("invalid_input", message, "Leave it out, or use another transport.");
}

function checkGuests(names: readonly string[], isPublic: boolean | undefined): void {
  if (isPublic && names.length > 0)
    throw new Failure("invalid_input", "A public share is open to all, so it has no guests.");
  if (names.length > MOST_GUESTS) throw new Failure("too_large", `A share has ${MOST_GUESTS} guests at most.`);
  const seen = new Set<string>();
  const twice = names.find((name) => seen.size === seen.add(name).size);
  if (twice) throw new Failure("invalid_input", `The guest "${twice}" is named twice.`);
}

const listed = (names: readonly string[]): string => (names.length > 5 ? `${names.length} guests` : names.join(", "));

function withoutTls({ tls, audience, public: isPublic }: ShareState): string[] {
  if (tls) return [];
  const what = isPublic ? "This share has no TLS" : "The links travel without TLS";
  if (audience === "tailnet") return [`${what}, though the tailnet encrypts the traffic.`];
  const where = audience === "lan" ? "on this network" : "on the way";
  return [
    `${what}: whoever can read the traffic ${where} sees the pages${isPublic ? "" : ", and can come in as that guest"}.`,
  ];
}

export async function planShare(context: Context, draft: Draft, input: ShareInput, tools: OtherTools): Promise<Plan> {
  const { port, audience, allowFrom, rateLimit, guests = input.public ? [] : [ONLY_GUEST] } = input;
  checkGuests(guests, input.public);
  const way = await chooseWay(context, input);
  const shares = await shareRecords.all(context.instance);
  const { transport, tls, clientSource } = way;
  const listenPort = await freeListenPort(context, port, way, shares);
  const checks = { public: input.public || undefined, allowFrom, rateLimit };
  const share = { port, audience, transport, listenPort, tls, clientSource, ...checks };
  checkSeesClients(share);
  await checkNewShare(context, share);
  const { running } = await gatewayStatus(context.instance);
  if (!running) await tools.check("proxy_start");

  const ref = { name: `share-${port}-${listenPort}` };
  const call = way.call?.(ref.name, listenPort);
  await draft.set(shareKind, ref, share);
  const { warnings = [], ...published } = call ? await tools.plan(call.tool, call.args) : {};
  await draft.set(guestsKind, ref, { guests: guests.map((name, index) => ({ name, link: index + 1 })) });

  const earlier = shares.filter((other) => other.port === port).map(({ changeId }) => changeId);
  const where =
    transport.type === "lan"
      ? "on the LAN"
      : `through ${transport.type === "quick" ? "a quick tunnel" : transport.via}`;
  return {
    ...published,
    summary: `Share localhost:${port} ${where} with ${input.public ? "everyone" : listed(guests)}`,
    tools: call && [call.tool],
    warnings: [
      ...warnings,
      ...withoutTls(share),
      ...(running ? [] : ["This starts the gateway, which keeps running after the share has ended."]),
      ...(earlier.length > 0
        ? [`Port ${port} is also shared by ${earlier.join(", ")}; share_update adds guests to a share.`]
        : []),
    ],
  };
}

export interface ShareUpdate {
  changeId: string;
  addGuests?: string[];
  removeGuests?: string[];
  /** Null or an empty list lets every address in. */
  allowFrom?: string[] | null;
}

/** A guest who is both removed and added gets a new link. */
export async function planShareUpdate({ instance }: Context, draft: Draft, update: ShareUpdate): Promise<Plan> {
  const { changeId, addGuests = [], removeGuests = [], allowFrom } = update;
  if (addGuests.length + removeGuests.length === 0 && allowFrom === undefined) {
    throw new Failure("invalid_input", 'Give "addGuests", "removeGuests" or "allowFrom".');
  }
  const ref = { name: (await shareOfChange(instance, changeId)).name };
  const [share, present] = [await draft.read(shareKind, ref), (await draft.read(guestsKind, ref))?.guests];
  if (!share || !present) throw new Failure("conflict", `The share of ${changeId} is ending.`);
  const names = present.map(({ name }) => name);
  const unknown = removeGuests.find((name) => !names.includes(name));
  // A misspelt name must not pass for a guest who is locked out.
  if (unknown)
    throw new Failure("not_found", `"${unknown}" is not a guest of this share.`, `It has ${listed(names) || "none"}.`);

  const staying = present.filter(({ name }) => !removeGuests.includes(name));
  const joining = addGuests.filter((name) => !staying.some((guest) => guest.name === name));
  checkGuests([...staying.map(({ name }) => name), ...joining], share.public);
  const made = (await guestRecords.read(instance, ref.name))?.links ?? [];
  const last = [...made, ...present].reduce((highest, { link }) => Math.max(highest, link), 0);
  const next = allowFrom === undefined ? share : { ...share, allowFrom: allowFrom?.length ? allowFrom : undefined };
  checkSeesClients(next);
  await draft.set(shareKind, ref, next);
  await draft.set(guestsKind, ref, {
    guests: [...staying, ...joining.map((name, index) => ({ name, link: last + index + 1 }))],
  });
  const edits = [
    removeGuests.length > 0 && `remove ${listed(removeGuests)}`,
    addGuests.length > 0 && `invite ${listed(addGuests)}`,
    allowFrom !== undefined && `allow ${next.allowFrom?.slice(0, 5).join(", ") ?? "every address"}`,
  ];
  return { summary: `Update the share of localhost:${share.port}: ${edits.filter(Boolean).join("; ")}` };
}
