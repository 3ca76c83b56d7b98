import type { Context } from "../../../changes/context.js";
import type { Draft } from "../../../changes/plan/draft.js";
import type { Plan } from "../../../changes/plan/plan.js";
import { whatChanged } from "../../../changes/plan/what-changed.js";
import { Failure } from "../../../errors.js";
import { mergePatch, sameData } from "../../../formats/data.js";
import { leavesOf } from "../../../formats/leaves.js";
import { withoutEmptyTables } from "../../../formats/toml/index.js";
import { generateSecret } from "../../../secrets/store.js";
import { loadConfig } from "../config/config.js";
import { legacyRefusal } from "../config/file-editor.js";
import { define, type Definition } from "../config/file.js";
import { called, checkEntry, type Planning } from "./check.js";
import { isSecretType, targetOf, textAt } from "./facts.js";
import { wantsPassword } from "./generated-secrets.js";
import { withSecrets } from "./input.js";
import { type Fields, respellEntry, type Section, SECTIONS } from "./keys.js";
import { entryKind } from "./kind.js";
import { type Named, unknownName } from "./listing.js";
import { stageEntry } from "./rehearsal.js";
import { entriesNamed, type EntryRef, type EntryState } from "./state.js";
import { rewritten, runningAs, switched } from "./switching.js";

async function begin(context: Context, draft: Draft): Promise<Planning> {
  const config = await loadConfig(context.instance);
  if (config.main.syntax === "ini") throw legacyRefusal(config.main);
  return { context, draft, config };
}

/** Where a name is repeated, it means the last entry, so that the fault can be repaired. */
async function find(
  { draft, config }: Planning,
  { name, visitor }: Named,
): Promise<[EntryRef, EntryState] | undefined> {
  for (const section of SECTIONS.filter((each) => visitor === undefined || visitor === (each === "visitors"))) {
    const count = entriesNamed(config, { section, name }).length;
    const ref = count > 1 ? { section, name, repeat: count - 1 } : { section, name };
    const state = await draft.read(entryKind, ref);
    if (state) return [ref, state];
  }
  return undefined;
}

async function findOrFail(planning: Planning, named: Named): Promise<[EntryRef, EntryState]> {
  const found = await find(planning, named);
  if (found) return found;
  throw unknownName(named.name, planning.config.entries);
}

/** An entry's meaning, whatever defaults are written out. */
function meaningOf({ fields }: Definition): unknown {
  return withoutEmptyTables({ localIP: "127.0.0.1", bindAddr: "127.0.0.1", ...fields, enabled: undefined });
}

export function sectionOf(fields: Fields): Section {
  return fields.serverName !== undefined || fields.bindPort !== undefined ? "visitors" : "proxies";
}

/** With `replace`, an entry of that name gives way to this one. */
export async function planAddition(
  context: Context,
  draft: Draft,
  section: Section,
  given: Fields,
  replace = false,
): Promise<Plan> {
  const planning = await begin(context, draft);
  const { instance } = context;
  const { enabled, generatePassword, ...spelt } = mergePatch({}, respellEntry(section, given));
  const ref = { section, name: textAt(spelt, "name") ?? "" };
  if (enabled !== undefined && typeof enabled !== "boolean")
    throw new Failure("invalid_input", `In ${called(ref)}: "enabled" must be true or false.`);
  const existing = await draft.read(entryKind, ref);
  const earlier = existing && define(section, existing.written, instance.env);
  const fields = await withSecrets(instance, spelt, existing?.written.fields);
  const needsKey = section === "proxies" && isSecretType(fields.type) && fields.secretKey === undefined;
  if (needsKey) fields.secretKey = existing?.written.fields.secretKey ?? (existing ? undefined : generateSecret());
  // The same call again finds the password that it made.
  const known = textAt(existing?.written.fields ?? {}, "httpPassword");
  const generates = wantsPassword(generatePassword, fields, fields);
  if (generates) fields.httpPassword = known ?? generateSecret();

  let state: EntryState = existing
    ? rewritten(existing, fields)
    : { written: { fields, slots: [] }, freshKey: needsKey };
  if (generates && !known) state = { ...state, freshPassword: true };
  const next = define(section, state.written, instance.env);
  if (existing && earlier && sameData(meaningOf(earlier), meaningOf(next))) state = existing;
  state = await switched(planning, ref, state, enabled !== false);
  if (existing && state !== existing && !replace) {
    const how = runningAs(instance, ref, existing) ? "with other settings than these" : "and is disabled";
    throw new Failure(
      "conflict",
      `There is already ${called(ref)}, ${how}.`,
      "Use frp_proxy_update or frp_proxy_enable; an import takes replace: true.",
    );
  }
  const warnings = await checkEntry(planning, ref, state, existing);
  await stageEntry(planning, ref, state);
  return { summary: `Add ${called(ref)} (${textAt(fields, "type")}) to ${targetOf(next)}`, warnings };
}

export async function planUpdate(context: Context, draft: Draft, named: Named, given: Fields): Promise<Plan> {
  const planning = await begin(context, draft);
  const [ref, existing] = await findOrFail(planning, named);
  const { enabled, generatePassword, ...patch } = respellEntry(ref.section, given);
  if (enabled != null && typeof enabled !== "boolean")
    throw new Failure("invalid_input", '"enabled" must be true or false.');
  const { fields } = existing.written;
  const spelt = respellEntry(ref.section, fields);
  const resolved = await withSecrets(context.instance, patch, spelt);
  const generates = wantsPassword(generatePassword, patch, mergePatch(spelt, patch));
  if (generates) resolved.httpPassword = generateSecret();
  const patched = mergePatch(spelt, resolved);
  // Keys in another case are respelt only when the patch names one, which would otherwise be there twice.
  const asWritten = mergePatch(fields, resolved);
  const keepsSpelling =
    sameData(respellEntry(ref.section, asWritten), patched) && leavesOf(asWritten).length === leavesOf(patched).length;
  let state = rewritten(existing, keepsSpelling ? asWritten : patched);
  if (generates) state = { ...state, freshPassword: true };
  if (enabled !== undefined) state = await switched(planning, ref, state, enabled !== false);
  const warnings = await checkEntry(planning, ref, state, existing);

  const renamed = { section: ref.section, name: define(ref.section, state.written, context.instance.env).name };
  if (renamed.name === ref.name) {
    await stageEntry(planning, ref, state);
    return { summary: `Update ${called(ref)}${whatChanged(entryKind, existing, state)}`, warnings };
  }
  if (await draft.read(entryKind, renamed)) throw new Failure("conflict", `There is already ${called(renamed)}.`);
  await stageEntry(planning, ref, null);
  await stageEntry(planning, renamed, state);
  return { summary: `Rename ${called(ref)} to "${renamed.name}"`, warnings };
}

export async function planSwitch(context: Context, draft: Draft, named: Named, on: boolean): Promise<Plan> {
  const planning = await begin(context, draft);
  const [ref, existing] = await findOrFail(planning, named);
  const state = await switched(planning, ref, existing, on);
  const warnings = await checkEntry(planning, ref, state, existing);
  if (state.parked && !existing.parked)
    warnings.push(
      'This frp may not know the key "enabled", so the entry is taken out of the file. netwright keeps it, and puts it back when it is enabled.',
    );
  await stageEntry(planning, ref, state);
  return { summary: `${on ? "Enable" : "Disable"} ${called(ref)}`, warnings };
}

export async function planRemoval(context: Context, draft: Draft, named: Named): Promise<Plan> {
  const planning = await begin(context, draft);
  const [ref] = (await find(planning, named)) ?? [];
  if (!ref)
    return {
      summary: `Remove the frp proxy "${named.name}"`,
      warnings: [`There is no proxy or visitor "${named.name}".`],
    };
  await stageEntry(planning, ref, null);
  return { summary: `Remove ${called(ref)}` };
}
