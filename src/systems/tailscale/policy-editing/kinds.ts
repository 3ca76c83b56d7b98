import { z } from "zod";
import { defineKind } from "../../../changes/kind.js";
import { risk } from "../../../changes/risk.js";
import { Failure } from "../../../errors.js";
import { canonicalJson, describePath } from "../../../formats/data.js";
import type { StoredPolicy } from "../api/model.js";
import { backendOf } from "../backend.js";
import { emptyRef, type EmptyRef } from "../kinds/shapes.js";
import { assessAccess, haveSameEffect, joinAssessments } from "./access.js";
import { batch } from "./effect.js";
import { entry, readEntries, slot, type Slot, withEntries } from "./entries.js";
import { commentWarnings, omissionWarnings } from "./losses.js";
import { mergePolicies } from "./merge.js";

const storedPolicy = z.object({ text: z.string(), etag: z.string(), inFile: z.boolean().optional(), batch });

const subject = "the policy";

function requireWritable({ inFile }: StoredPolicy): void {
  if (!inFile) return;
  throw new Failure(
    "not_configured",
    'Headscale has "policy.mode: file", so its API cannot change the policy.',
    'Set "policy.mode: database" in its config.yaml and restart it; "headscale policy set --file FILE" imports the present policy. Or edit the file and reload Headscale.',
  );
}

/** The whole policy, as text. */
export const policyKind = defineKind<EmptyRef, z.output<typeof storedPolicy>>({
  type: "api",
  name: "tailscale.policy",
  overlap: { places: () => [["policy"]], hasParts: true },
  merge({ common, winner, other, byHand }) {
    const { value, conflict } = mergePolicies({ common: common.text, winner: winner.text, other: other.text, byHand });
    return { value: { ...winner, text: value }, conflict };
  },
  ref: emptyRef,
  state: storedPolicy,
  label: () => "the policy",
  view: ({ text }) => text,
  read: (_ref, context) => backendOf(context).policy(),
  async write({ before, after }, context) {
    const { text } = storedPolicy.parse(after);
    await backendOf(context).setPolicy(text, storedPolicy.parse(before).etag);
  },
  async assess({ before, after }, context) {
    requireWritable(storedPolicy.parse(before));
    const [from, next] = [storedPolicy.parse(before).text, storedPolicy.parse(after)];
    const omissions = omissionWarnings(from, next.text);
    const access = await assessAccess(context, { subject, from, effect: { policy: next.text }, batch: next.batch });
    const warnings = [...omissions, ...commentWarnings(from, next.text)];
    const risks = ["It replaces the policy.", ...omissions].map((text) => risk("network_wide", text));
    return joinAssessments({ risks, warnings }, access);
  },
});

const entriesState = storedPolicy.extend({
  entries: z.array(entry),
  /** In a plan: the policy that the edit starts from, which earlier edits of a batch may have changed. */
  base: z.string().optional(),
});

type EntriesState = z.output<typeof entriesState>;

/** While nothing else has changed, the other state's own text is used, which brings back every comment. */
function textFor(before: EntriesState, after: EntriesState): string {
  const untouched = after.base === before.text || withEntries(after.text, before.entries) === before.text;
  return untouched ? after.text : withEntries(before.text, after.entries);
}

/**
 * Some entries of the policy, written in one request. An edit elsewhere in the policy is not overwritten and
 * does not block an undo, so a rule with a lease is removed on time.
 */
export const policyEntriesKind = defineKind<Slot[], EntriesState>({
  type: "api",
  name: "tailscale.policy-entries",
  ref: z.array(slot),
  state: entriesState,
  overlap: {
    places: ({ ref }) =>
      ref.map(({ path, item }) => ["policy", ...path, ...(item === undefined ? [] : [canonicalJson(item)])]),
    partOf: {
      kind: policyKind,
      ref: {},
      widen({ before, after }) {
        const [from, to] = [entriesState.parse(before), entriesState.parse(after)];
        const whole = (text: string): StoredPolicy => ({ text, etag: from.etag, inFile: from.inFile });
        return {
          before: whole(to.base ?? from.text),
          after: whole(to.base === undefined ? textFor(from, to) : to.text),
        };
      },
    },
  },
  label: (slots) => `the policy's ${[...new Set(slots.map(({ path }) => path[0]))].join(", ")}`,
  view({ entries }) {
    const places = new Map<string, unknown>();
    for (const { path, item, value } of entries.filter((each) => each.value !== undefined)) {
      const place = describePath(path);
      places.set(place, item === undefined ? value : [places.get(place) ?? [], [value]].flat());
    }
    return places.size > 0 ? Object.fromEntries(places) : "(not there)";
  },
  async read(slots, context) {
    const stored = await backendOf(context).policy();
    return { ...stored, entries: readEntries(stored.text, slots) };
  },
  async write({ before, after }, context) {
    const [current, next] = [entriesState.parse(before), entriesState.parse(after)];
    const text = textFor(current, next);
    // An approval may come a day after the plan. By then the same rule can mean more, if its group has grown.
    const { base = current.text } = next;
    if (base !== current.text && !(await haveSameEffect(context, [base, next.text], [current.text, text]))) {
      const message = "The policy has changed since this edit was planned, and so has who gains or loses access by it.";
      throw new Failure("conflict", message, "Nothing was written. Repeat the call to see what it does now.");
    }
    await backendOf(context).setPolicy(text, current.etag);
  },
  async assess({ ref, before, after }, context) {
    const [old, next] = [entriesState.parse(before), entriesState.parse(after)];
    requireWritable(old);
    const effect = { policy: next.base ? next.text : textFor(old, next) };
    const access = await assessAccess(context, { subject, from: next.base ?? old.text, effect, batch: next.batch });
    const onlyTests = ref.every(({ path }) => path[0] === "tests" || path[0] === "sshTests");
    const removes = next.entries.some(({ value }) => value === undefined);
    return joinAssessments(
      { risks: onlyTests && !removes ? [] : [risk("network_wide", "It changes the policy.")] },
      access,
    );
  },
});
