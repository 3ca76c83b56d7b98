import { z } from "zod";
import { defineKind } from "../../changes/kind.js";
import { canonicalJson, describePath, isRecord } from "../../formats/data.js";
import { assessPolicies, joinAssessments } from "./access.js";
import { backendOf } from "./backend.js";
import { soleRef } from "./kind-shapes.js";
import { entry, readEntries, slot, withEntries } from "./policy-entries.js";
import { forgetPreview } from "./policy-previews.js";
import { parsePolicy } from "./tailnet.js";

const storedPolicy = z.object({ text: z.string(), etag: z.string() });

function sectionsOf(text: string): string[] {
  const { data } = parsePolicy(text);
  return isRecord(data) ? Object.keys(data) : [];
}

function droppedSections(before: string, after: string): string[] {
  const kept = sectionsOf(after).map((key) => key.toLowerCase());
  const dropped = sectionsOf(before).filter((key) => !kept.includes(key.toLowerCase()));
  return dropped.length > 0 ? [`The new policy lacks these sections, which are removed: ${dropped.join(", ")}.`] : [];
}

/** The whole policy, as text. */
export const policyKind = defineKind({
  name: "tailscale.policy",
  places: () => [["policy"]],
  ref: soleRef,
  state: storedPolicy,
  label: () => "the policy",
  view: ({ text }) => text,
  read: (_ref, context) => backendOf(context).policy(),
  async write({ before, after }, context) {
    const { text } = storedPolicy.parse(after);
    forgetPreview(context.instance);
    await backendOf(context).setPolicy(text, storedPolicy.parse(before).etag);
  },
  async assess({ before, after }, context) {
    const [old, next] = [storedPolicy.parse(before).text, storedPolicy.parse(after).text];
    const dropped = droppedSections(old, next);
    const own = { risks: ["It replaces the policy.", ...dropped], warnings: dropped };
    return joinAssessments(own, await assessPolicies(context, old, next));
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
 * Some entries of the policy, written in one request. An edit elsewhere in the policy neither is overwritten nor
 * stands in the way of an undo, so a rule with a lease is removed on time.
 */
export const policyEntriesKind = defineKind({
  name: "tailscale.policy-entries",
  places: ({ ref }) =>
    ref.map(({ path, item }) => ["policy", ...path, ...(item === undefined ? [] : [canonicalJson(item)])]),
  ref: z.array(slot),
  state: entriesState,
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
  write({ before, after }, context) {
    const current = entriesState.parse(before);
    return backendOf(context).setPolicy(textFor(current, entriesState.parse(after)), current.etag);
  },
  async assess({ ref, before, after }, context) {
    const [old, next] = [entriesState.parse(before), entriesState.parse(after)];
    const access = await assessPolicies(context, next.base ?? old.text, next.base ? next.text : textFor(old, next));
    const onlyTests = ref.every(({ path }) => path[0] === "tests" || path[0] === "sshTests");
    const removes = next.entries.some(({ value }) => value === undefined);
    return joinAssessments({ risks: onlyTests && !removes ? [] : ["It changes the policy."] }, access);
  },
});
