import type { Context } from "../../../changes/context.js";
import type { Draft } from "../../../changes/draft.js";
import type { Plan } from "../../../changes/plan.js";
import { Failure } from "../../../errors.js";
import { joinHostPort, reachable } from "../../../formats/address.js";
import { mergePatch, sameData } from "../../../formats/data.js";
import { withoutEmptyTables } from "../../../formats/toml/index.js";
import { isListening } from "../../../host/sockets.js";
import type { Instance } from "../../../instance/instance.js";
import { generateSecret } from "../../../secrets/store.js";
import { type Config, isEnabled, loadConfig } from "../config/config.js";
import type { FrpFault } from "../config/faults.js";
import { legacyRefusal } from "../config/file-editor.js";
import { define, type Definition } from "../config/file.js";
import { leavesOf } from "../config/leaves.js";
import { withFields } from "../config/template/values.js";
import { isAtLeast, keysTooNew, SINCE } from "../releases.js";
import { installedVersion } from "../runtime/binary.js";
import { bindEndpoint, isSecretType, nounOf, targetOf, textAt } from "./facts.js";
import { guardEntry } from "./guard.js";
import { withSecrets } from "./input.js";
import { type Fields, respellEntry, type Section, SECTIONS } from "./keys.js";
import { entryKind, runningAs } from "./kind.js";
import { type Named, unknownName } from "./listing.js";
import { clashes, entryFaults } from "./rules.js";
import { entriesNamed, type EntryRef, type EntryState } from "./state.js";
import { serverUserAdvice } from "./visitors.js";

/** One write being planned, with the files as they are. */
interface Planning {
  context: Context;
  draft: Draft;
  config: Config;
}

const called = ({ section, name }: EntryRef): string => `the frp ${nounOf(section)} "${name}"`;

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

/** What else runs once the draft is applied. */
function othersRunning({ context, draft, config }: Planning, own: EntryRef): Definition[] {
  const staged = draft.staged(entryKind);
  const stored = (ref: EntryRef): unknown => entriesNamed(config, ref)[ref.repeat ?? 0];
  const replaced = new Set([own, ...staged.map(({ ref }) => ref)].map(stored));
  return [
    ...config.entries.filter((entry) => !replaced.has(entry) && isEnabled(config, entry)),
    ...staged.flatMap(({ ref, state }) => (sameData(ref, own) ? [] : (runningAs(context.instance, ref, state) ?? []))),
  ];
}

async function checkBindPort(next: Definition | undefined, config: Config): Promise<void> {
  const bind = next?.fields.type === "sudp" ? undefined : next && bindEndpoint(next.fields);
  if (!bind || config.entries.some(({ fields }) => fields.bindPort === bind.port)) return;
  // Afterwards, the other program would pass for the visitor.
  if (await isListening(reachable(bind)))
    throw new Failure(
      "conflict",
      `Another program listens on ${joinHostPort(bind.host, bind.port)}.`,
      'Choose another "bindPort".',
    );
}

async function checkRelease(instance: Instance, next: Definition, earlier?: Definition): Promise<void> {
  const added = Object.fromEntries(
    Object.entries(next.fields).filter(([key]) => key in SINCE && !earlier?.fields[key]),
  );
  const version = Object.keys(added).length > 0 && (await installedVersion(instance));
  const [tooNew] = version ? keysTooNew(added, version) : [];
  if (tooNew)
    throw new Failure("invalid_input", tooNew.message, 'Leave it out, or upgrade with "netwright frp upgrade".');
}

/** Refuses the faults that a change brings, but not those that the entry already had. Returns the new warnings. */
async function check(
  planning: Planning,
  ref: EntryRef,
  after: EntryState,
  before: EntryState | null,
): Promise<string[]> {
  const { context, config } = planning;
  const { instance } = context;
  const next = define(ref.section, after.written, instance.env);
  const earlier = before ? define(ref.section, before.written, instance.env) : undefined;
  const fresh = (now: FrpFault[], then: FrpFault[]): FrpFault[] =>
    now.filter(({ message }) => !then.some((old) => old.message === message));
  const sentences = (faults: FrpFault[]): string =>
    faults
      .slice(0, 8)
      .map(({ message }) => message)
      .join(" ");

  const [willRun, ran] = [runningAs(instance, ref, after), runningAs(instance, ref, before)];
  // frp checks an entry only once it is to run, and then refuses the whole file for it.
  const tolerated = (earlier ? entryFaults(earlier) : []).filter(
    ({ refusedOn }) => ran || !willRun || refusedOn !== "checking",
  );
  const faults = fresh(entryFaults(next), tolerated);
  const errors = faults.filter(({ level }) => level !== "warning");
  if (errors.length > 0)
    throw new Failure("invalid_input", `In ${called({ ...ref, name: next.name })}: ${sentences(errors)}`);
  if (next.name !== earlier?.name && /\p{Cc}|^\s|\s$|^.{201}/u.test(next.name)) {
    throw new Failure(
      "invalid_input",
      '"name" takes at most 200 characters, with no control character and no space at either end.',
    );
  }
  await guardEntry(context, config, next, earlier);
  await checkRelease(instance, next, earlier);

  const others = othersRunning(planning, ref);
  const clashesOf = (entry: Definition | undefined): FrpFault[] =>
    entry ? (clashes([...others, entry]).at(-1) ?? []) : [];
  const taken = fresh(clashesOf(willRun), clashesOf(ran));
  if (taken.length > 0)
    throw new Failure("conflict", sentences(taken), "Choose another, or put both in one loadBalancer group.");
  await checkBindPort(willRun, config);
  const advice = serverUserAdvice(config, next);
  return [...faults.map(({ message }) => message), ...(advice ? [advice] : [])].map((each) => `${next.name}: ${each}`);
}

async function knowsEnabledKey(instance: Instance, { entries }: Config): Promise<boolean> {
  const version = await installedVersion(instance);
  return version ? isAtLeast(version, SINCE.enabled) : entries.some(({ fields }) => fields.enabled !== undefined);
}

function rewritten(state: EntryState, fields: Fields): EntryState {
  const { written, origin } = state;
  if (sameData(fields, written.fields)) return state;
  return {
    ...state,
    written: withFields(written, fields),
    origin: origin && { ...origin, was: origin.was ?? written },
  };
}

async function switched(
  { context, config }: Planning,
  ref: EntryRef,
  state: EntryState,
  on: boolean,
): Promise<EntryState> {
  const { fields } = state.written;
  if (on === Boolean(runningAs(context.instance, ref, state))) return state;
  const key = Object.keys(fields).find((name) => name.toLowerCase() === "enabled");
  if (on)
    return {
      ...rewritten(state, key && fields[key] !== true ? mergePatch(fields, { [key]: null }) : fields),
      parked: undefined,
      skipped: undefined,
    };
  if (key || (await knowsEnabledKey(context.instance, config)))
    return rewritten(state, { ...fields, [key ?? "enabled"]: false });
  if (ref.repeat)
    throw new Failure("conflict", `The name "${ref.name}" is used twice.`, "Rename or remove one of the two first.");
  return { ...state, parked: true };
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
  const { enabled, ...spelt } = mergePatch({}, respellEntry(section, given));
  const ref = { section, name: textAt(spelt, "name") ?? "" };
  if (enabled !== undefined && typeof enabled !== "boolean")
    throw new Failure("invalid_input", `In ${called(ref)}: "enabled" must be true or false.`);
  const existing = await draft.read(entryKind, ref);
  const earlier = existing && define(section, existing.written, instance.env);
  const fields = await withSecrets(instance, spelt, existing?.written.fields);
  const needsKey = section === "proxies" && isSecretType(fields.type) && fields.secretKey === undefined;
  if (needsKey) fields.secretKey = existing?.written.fields.secretKey ?? (existing ? undefined : generateSecret());

  let state: EntryState = existing
    ? rewritten(existing, fields)
    : { written: { fields, slots: [] }, freshKey: needsKey };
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
  const warnings = await check(planning, ref, state, existing);
  await draft.set(entryKind, ref, state);
  return { summary: `Add ${called(ref)} (${textAt(fields, "type")}) to ${targetOf(next)}`, warnings };
}

export async function planUpdate(context: Context, draft: Draft, named: Named, given: Fields): Promise<Plan> {
  const planning = await begin(context, draft);
  const [ref, existing] = await findOrFail(planning, named);
  const { enabled, ...patch } = respellEntry(ref.section, given);
  if (enabled != null && typeof enabled !== "boolean")
    throw new Failure("invalid_input", '"enabled" must be true or false.');
  const { fields } = existing.written;
  const spelt = respellEntry(ref.section, fields);
  const resolved = await withSecrets(context.instance, patch, spelt);
  const patched = mergePatch(spelt, resolved);
  // Keys in another case are respelt only when the patch names one, which would otherwise be there twice.
  const asWritten = mergePatch(fields, resolved);
  const keepsSpelling =
    sameData(respellEntry(ref.section, asWritten), patched) && leavesOf(asWritten).length === leavesOf(patched).length;
  let state = rewritten(existing, keepsSpelling ? asWritten : patched);
  if (enabled !== undefined) state = await switched(planning, ref, state, enabled !== false);
  const warnings = await check(planning, ref, state, existing);

  const renamed = { section: ref.section, name: define(ref.section, state.written, context.instance.env).name };
  if (renamed.name === ref.name) {
    await draft.set(entryKind, ref, state);
    return { summary: `Update ${called(ref)}`, warnings };
  }
  if (await draft.read(entryKind, renamed)) throw new Failure("conflict", `There is already ${called(renamed)}.`);
  await draft.set(entryKind, ref, null);
  await draft.set(entryKind, renamed, state);
  return { summary: `Rename ${called(ref)} to "${renamed.name}"`, warnings };
}

export async function planSwitch(context: Context, draft: Draft, named: Named, on: boolean): Promise<Plan> {
  const planning = await begin(context, draft);
  const [ref, existing] = await findOrFail(planning, named);
  const state = await switched(planning, ref, existing, on);
  const warnings = await check(planning, ref, state, existing);
  if (state.parked && !existing.parked)
    warnings.push("Its definition moves from the file to netwright's state until it is enabled again.");
  await draft.set(entryKind, ref, state);
  return { summary: `${on ? "Enable" : "Disable"} ${called(ref)}`, warnings };
}

export async function planRemoval(context: Context, draft: Draft, named: Named): Promise<Plan> {
  const [ref] = (await find(await begin(context, draft), named)) ?? [];
  if (!ref)
    return {
      summary: `Remove the frp proxy "${named.name}"`,
      warnings: [`There is no proxy or visitor "${named.name}".`],
    };
  await draft.set(entryKind, ref, null);
  return { summary: `Remove ${called(ref)}` };
}
