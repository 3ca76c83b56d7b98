import type { Draft } from "../changes/plan/draft.js";
import type { Plan } from "../changes/plan/plan.js";
import { asWarning } from "../changes/risk.js";
import { Failure, failureAt } from "../errors.js";
import { describePath, sameData } from "../formats/data.js";
import type { Entry, Planning, Present, Section } from "../systems/section-source.js";
import { whyLeftOut } from "./export.js";
import { type NetworkFile, readNetworkFile } from "./file.js";
import { type Difference, inWritingOrder } from "./order.js";
import { withResolvedSecrets } from "./secrets.js";
import { type CallableTool, type FileContext, labelOf, leaseFinder, keyOf } from "./sections.js";

interface Comparison {
  differences: Difference[];
  warnings: string[];
  /** Each section's entries as they are now, in their order. */
  found: Map<Section, Entry[]>;
}

async function compare(context: FileContext, { sections, locate }: NetworkFile, prune: boolean): Promise<Comparison> {
  const leaseOf = leaseFinder(context.instance);
  const differences: Difference[] = [];
  const warnings: string[] = [];
  const inOrder: Comparison["found"] = new Map();
  for (const { source, section, entries } of sections) {
    await context.catalogue.permitted(section.readBy);
    const all = await section.read(context);
    inOrder.set(
      section,
      all.map(({ entry }) => entry),
    );
    const present = new Map(all.map((each) => [keyOf(section, each.entry), each]));
    for (const [key, { entry, path }] of entries) {
      const [found, label] = [present.get(key), labelOf(section, key)];
      const now = found?.entry;
      const resolved = await withResolvedSecrets(context, section, label, entry, now).catch((error: unknown) => {
        throw locate(path, error);
      });
      const wanted = section.normalize?.(resolved, now) ?? resolved;
      const lease = found && leaseOf(found);
      if (lease) warnings.push(`${label} still ends with the lease of ${lease}. lease_update keeps it.`);
      if (!now) differences.push({ source, section, label, path, verb: "add", wanted });
      else if (!sameData(wanted, now)) differences.push({ source, section, label, path, verb: "update", wanted, now });
    }
    const removals = new Map<string, Present>();
    for (const [key, found] of section.remove ? present : []) {
      if (entries.has(key) || found.builtIn || leaseOf(found)) continue;
      const { hiddenBy } = found;
      if (hiddenBy ? removals.has(keyOf(section, hiddenBy)) : !whyLeftOut(section, found)) removals.set(key, found);
    }
    const hiddenFirst = [...removals].toSorted(([, a], [, b]) => Number(!a.hiddenBy) - Number(!b.hiddenBy));
    for (const [key, { entry: now }] of hiddenFirst)
      differences.push({ source, section, label: labelOf(section, key), path: section.path, verb: "remove", now });
    const listed = [...entries.values()].map(({ entry }) => entry);
    const staying = all.map(({ entry }) => entry).filter((entry) => !prune || !removals.has(keyOf(section, entry)));
    const names = section.order?.moves(listed, staying) ?? [];
    if (names.length > 0)
      differences.push({ source, section, label: labelOf(section, ""), path: section.path, verb: "move", names });
  }
  return { differences, warnings, found: inOrder };
}

async function planOne(planning: Planning, difference: Difference): Promise<void> {
  const { section, verb, wanted, now } = difference;
  if (verb === "move") await section.order?.move(planning, difference.names);
  else if (verb === "remove") await section.remove?.(planning, now);
  else if (verb === "update" && section.update) await section.update(planning, wanted, now);
  else await section.add(planning, wanted);
}

/** An entry may need a port that a later one frees, or name an object that a later one makes. It waits for those. */
async function planSystem(planning: Planning, differences: Difference[], { locate }: NetworkFile): Promise<void> {
  for (let waiting = differences; waiting.length > 0;) {
    const failed = new Map<Difference, Failure>();
    for (const each of waiting) {
      await planOne(planning, each).catch((error: unknown) => {
        const failure = locate(each.path, failureAt(each.label, error));
        if (failure.code !== "conflict" && failure.code !== "not_found") throw failure;
        failed.set(each, failure);
      });
    }
    const isStuck = failed.size === waiting.length;
    waiting = [...failed.keys()];
    if (!isStuck) continue;
    // Two entries that swap their ports wait for each other.
    const swapping = waiting.flatMap((each) => (each.verb === "update" && each.section.recreatable ? [each] : []));
    const [first] = failed.values();
    if (first && swapping.length < 2) throw first;
    for (const each of swapping) await each.section.remove?.(planning, each.now);
    waiting = waiting.map((each) =>
      each.verb === "update" && each.section.recreatable ? { ...each, verb: "add", now: undefined } : each,
    );
  }
}

function summaryOf({ steps }: Draft): string {
  const counts = {
    add: steps.filter(({ before }) => before === null).length,
    change: steps.filter(({ before, after }) => before !== null && after !== null).length,
    remove: steps.filter(({ after }) => after === null).length,
  };
  const parts = Object.entries(counts).flatMap(([verb, count]) => (count > 0 ? `${count} to ${verb}` : []));
  return `Apply a network file${parts.length > 0 ? `: ${parts.join(", ")}` : ""}`;
}

/** Plans the calls of the ordinary write tools that make the network as a file says. */
export async function planFile(context: FileContext, draft: Draft, text: string, prune: boolean): Promise<Plan> {
  const file = await readNetworkFile(context, text);
  const { differences, warnings, found } = await compare(context, file, prune);
  const extra = prune ? [] : differences.filter(({ verb }) => verb === "remove").map(({ label }) => label);
  if (extra.length > 0) {
    const more = extra.length > 5 ? ` and ${extra.length - 5} more` : "";
    warnings.push(`Not in the file, and kept unless you prune: ${extra.slice(0, 5).join(", ")}${more}.`);
  }
  const tools = new Map<string, CallableTool>();
  const plans: Plan[] = [];
  const declared = new Map(
    file.sections.map(({ section, entries }) => [describePath(section.path), new Set(entries.keys())]),
  );
  async function permit(name: string): Promise<CallableTool> {
    const tool = tools.get(name) ?? (await context.catalogue.permitted(name));
    tools.set(name, tool);
    return tool;
  }
  const planning: Planning = {
    permit,
    context,
    draft,
    declared: (path) => declared.get(describePath(path)),
    async run(name, args) {
      const tool = await permit(name);
      if (tool.write) plans.push(await tool.write.plan(args, draft, context));
      draft.endWrite();
    },
  };
  const wanted = differences.filter(({ verb }) => prune || verb !== "remove");
  for (const ofSystem of inWritingOrder(context.instance, wanted)) await planSystem(planning, ofSystem, file);
  for (const { section, entries } of file.sections) {
    const listed = [...entries.values()].map(({ entry }) => entry);
    warnings.push(...((await section.order?.keep(draft, listed, found.get(section) ?? [])) ?? []));
  }
  return {
    summary: summaryOf(draft),
    tools: [...tools.keys()],
    risks: plans.flatMap(({ risks = [] }) => risks),
    cutsCaller: plans.find(({ cutsCaller }) => cutsCaller)?.cutsCaller,
    locks: plans.flatMap(({ locks = [] }) => locks),
    warnings: [...warnings, ...plans.flatMap((plan) => plan.warnings ?? [])].filter(
      (warning) => !file.sections.some(({ section }) => section.supersedes === asWarning(warning).code),
    ),
  };
}
