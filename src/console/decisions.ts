import { z } from "zod";
import { approve, reject } from "../changes/approval/approvals.js";
import { shownExposure } from "../changes/plan/exposure-diff.js";
import { PAUSE_TOOL } from "../changes/undo/pauses.js";
import { recordRefusal } from "../changes/write-path.js";
import { Failure } from "../errors.js";
import { digestOf } from "../formats/digest.js";
import { readMadeSecret } from "../secrets/made.js";
import { Revealed } from "../secrets/scrub.js";
import { listShares } from "../systems/proxy/shares/listing.js";
import { secretsMadeBy } from "./made-secrets.js";
import type { Visitor } from "./visitor.js";
import type { Actions, Outcome, UndoPreview } from "./wire.js";

const subject = z.object({
  changeId: z.string().max(100),
  shown: z.string().optional(),
  guest: z.string().max(100).optional(),
  ttl: z.string().max(100).optional(),
});
type Subject = z.output<typeof subject>;

const sentences = z.array(z.string()).optional();
const shownChange = z.object({
  summary: z.string(),
  diff: z.string(),
  exposure: shownExposure.optional(),
  risks: sentences,
  warnings: sentences,
});
const outcome = shownChange.extend({
  applied: z.boolean(),
  changeId: z.string().optional(),
  live: z.boolean().optional(),
});

async function previewUndo(visitor: Visitor, { changeId }: Subject): Promise<UndoPreview> {
  const preview = shownChange.parse(await visitor.call("change_undo", { changeId, dryRun: true }));
  const shown = digestOf(JSON.stringify([changeId, preview.diff, preview.risks]));
  return { ...preview, shown };
}

async function undo(visitor: Visitor, { changeId, shown }: Subject): Promise<Outcome> {
  if (shown !== (await previewUndo(visitor, { changeId })).shown) {
    throw new Failure(
      "conflict",
      "The undo would now do something other than its preview showed.",
      "Preview it again.",
    );
  }
  return outcome.parse(await visitor.call("change_undo", { changeId, confirm: true }));
}

async function showLink({ context }: Visitor, { changeId, guest }: Subject): Promise<Actions["show-link"]> {
  const share = (await listShares(context)).find((each) => each.changeId === changeId);
  const reference = share?.guests.find(({ name }) => name === guest)?.linkReference;
  if (!reference) throw new Failure("not_found", "That share has ended, or no longer has this guest.");
  return { link: new Revealed(await readMadeSecret(context.instance, reference)) };
}

export type Decision = Exclude<keyof Actions, "pair" | "unpair" | "remember">;

async function replay(visitor: Visitor, body: unknown): Promise<Actions["replay"]> {
  const { data } = z.object({ id: z.string() }).safeParse(body);
  if (!data) throw new Failure("invalid_input", 'The body needs "id", the id of a captured request as text.');
  const result = await visitor.call("request_replay", { id: data.id, confirm: true });
  return outcome.extend({ id: z.string().optional(), status: z.int() }).parse(result);
}

const notes = z.array(z.object({ entry: z.string(), reason: z.string() })).default([]);
const leftOpen = { spared: notes, notClosed: notes };

/** Those that name no change. A pause is not held to its preview: it must also close what has opened since. */
const OTHERS = {
  replay,
  "preview-pause": async (visitor: Visitor): Promise<Actions["preview-pause"]> =>
    shownChange.extend(leftOpen).parse(await visitor.call(PAUSE_TOOL, { dryRun: true })),
  pause: async (visitor: Visitor): Promise<Actions["pause"]> =>
    outcome.extend(leftOpen).parse(await visitor.call(PAUSE_TOOL, { confirm: true })),
};

const isOther = (name: string): name is keyof typeof OTHERS => Object.hasOwn(OTHERS, name);

/** Those about a change. */
const DECISIONS: {
  [Name in Exclude<Decision, keyof typeof OTHERS>]: (visitor: Visitor, subject: Subject) => Promise<Actions[Name]>;
} = {
  approve: async ({ context }, { changeId }) => outcome.parse(await approve(context, changeId)),
  reject: async ({ context }, { changeId }) => reject(context, changeId).then(() => ({ changeId, rejected: true })),
  "preview-undo": previewUndo,
  undo,
  "show-secrets": async ({ context }, { changeId }) => ({ items: await secretsMadeBy(context, changeId) }),
  "show-link": showLink,
  "add-guest": async (visitor, { changeId, guest }) =>
    outcome.parse(await visitor.call("share_update", { changeId, addGuests: [guest], confirm: true })),
  "remove-guest": async (visitor, { changeId, guest }) =>
    outcome.parse(await visitor.call("share_update", { changeId, removeGuests: [guest], confirm: true })),
  "extend-lease": async (visitor, { changeId, ttl = "" }) =>
    outcome.parse(await visitor.call("lease_update", { changeId, ttl, confirm: true })),
  "keep-lease": async (visitor, { changeId }) =>
    outcome.parse(await visitor.call("lease_update", { changeId, keep: true, confirm: true })),
  "end-lease": async (visitor, { changeId }) =>
    outcome.parse(await visitor.call("lease_update", { changeId, end: true, confirm: true })),
};

export function isDecision(name: string): name is Decision {
  return isOther(name) || Object.hasOwn(DECISIONS, name);
}

function refusalOf({ isPerson, readOnly }: Visitor, name: Decision): Failure | undefined {
  if (!isPerson) {
    return new Failure(
      "denied",
      `A bearer token cannot ${name.replace("preview-", "").replace("-lease", " a lease").replace("-", " ")} in the console; only a paired browser can.`,
      'A person pairs one by running "netwright console" on the server.',
    );
  }
  return readOnly === undefined ? undefined : new Failure("denied", `The console is read-only (${readOnly}).`);
}

/** The one door for what only a person may do. */
export async function decide(visitor: Visitor, name: Decision, body: unknown): Promise<object> {
  const { data } = subject.safeParse(body);
  const refusal = refusalOf(visitor, name);
  if (refusal) {
    await recordRefusal(visitor.context, `console_${name.replace("-", "_")}`, { changeId: data?.changeId }, refusal);
    throw refusal;
  }
  if (isOther(name)) return OTHERS[name](visitor, body);
  if (!data) throw new Failure("invalid_input", 'The body needs "changeId", the id of a change as text.');
  return DECISIONS[name](visitor, data);
}
