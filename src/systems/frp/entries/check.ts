import type { Context } from "../../../changes/context.js";
import type { Draft } from "../../../changes/plan/draft.js";
import type { Step } from "../../../changes/step.js";
import { Failure } from "../../../errors.js";
import { joinHostPort, reachable } from "../../../formats/address.js";
import { sameData } from "../../../formats/data.js";
import { cached } from "../../../formats/maps.js";
import { isListening } from "../../../host/sockets.js";
import type { Instance } from "../../../instance/instance.js";
import { LIMITS } from "../../../limits.js";
import { type Config, isEnabled } from "../config/config.js";
import type { FrpFault } from "../config/faults.js";
import { define, type Definition, type Entry } from "../config/file.js";
import { keysTooNew, SINCE } from "../releases.js";
import { installedVersion } from "../runtime/binary.js";
import { bindEndpoint, nounOf, hostNamesOf, textsAt } from "./facts.js";
import { guardEntry } from "./guard.js";
import { entryKind } from "./kind.js";
import { clashesWith, entryFaults, sharingClaims, hasSameClaims } from "./rules.js";
import { entriesNamed, type EntryRef, entryRef, type EntryState, entryState } from "./state.js";
import { runningAs } from "./switching.js";
import { serverUserAdvice } from "./visitors.js";

/** One write being planned, with the files as they are. */
export interface Planning {
  context: Context;
  draft: Draft;
  config: Config;
}

export const called = ({ section, name }: EntryRef): string => `the frp ${nounOf(section)} "${name}"`;

// A draft may have thousands of entries, each of which is checked against all before it.
const stagedEntries = new WeakMap<Step, { ref: EntryRef; running?: Definition }>();

function stagedIn({ context, draft }: Planning): { ref: EntryRef; running?: Definition }[] {
  return draft.touched
    .filter(({ kind }) => kind === entryKind)
    .map((step) =>
      cached(stagedEntries, step, () => {
        const ref = entryRef.parse(step.ref);
        return { ref, running: runningAs(context.instance, ref, entryState.nullable().parse(step.after)) };
      }),
    );
}

/** Of what else runs once the draft is applied, at least all that claims a port, name or address of the entry. */
function rivalsOf(planning: Planning, own: EntryRef, entry: Definition): Definition[] {
  const { config } = planning;
  const staged = stagedIn(planning);
  const isReplaced = (stored: Entry): boolean =>
    [own, ...staged.map(({ ref }) => ref)].some(
      (ref) => ref.name === stored.name && entriesNamed(config, ref)[ref.repeat ?? 0] === stored,
    );
  const others = staged.filter(({ ref }) => ref.name !== own.name || !sameData(ref, own));
  return [
    ...sharingClaims(config.entries, entry).filter((stored) => isEnabled(config, stored) && !isReplaced(stored)),
    ...others.map(({ running }) => running).filter((running) => running !== undefined),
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

const rowsOf = ({ fields }: Definition): number =>
  hostNamesOf(fields).length * Math.max(1, textsAt(fields, "locations").length);

/** One that is past the limit already may still be made smaller, or disabled. */
function checkRows(next: Definition, earlier?: Definition): void {
  if (rowsOf(next) <= Math.max(LIMITS.rowsOfObject, earlier ? rowsOf(earlier) : 0)) return;
  const message = `The host names of ${called(next)} times its locations make ${rowsOf(next)} routes; the limit is ${LIMITS.rowsOfObject}.`;
  throw new Failure("too_large", message, "Use a wildcard such as *.example.com, or fewer locations.");
}

/** Refuses the faults that a change brings, but not those that the entry already had. Returns the new warnings. */
export async function checkEntry(
  planning: Planning,
  ref: EntryRef,
  after: EntryState,
  before: EntryState | null,
): Promise<string[]> {
  const { context, config } = planning;
  const { instance } = context;
  const next = define(ref.section, after.written, instance.env);
  const earlier = before ? define(ref.section, before.written, instance.env) : undefined;
  checkRows(next, earlier);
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

  const clashesOf = (entry: Definition | undefined): FrpFault[] =>
    entry ? clashesWith(rivalsOf(planning, ref, entry), entry) : [];
  const taken = willRun && ran && hasSameClaims(willRun, ran) ? [] : fresh(clashesOf(willRun), clashesOf(ran));
  if (taken.length > 0)
    throw new Failure("conflict", sentences(taken), "Choose another, or put both in one loadBalancer group.");
  await checkBindPort(willRun, config);
  const advice = serverUserAdvice(config, next);
  return [...faults.map(({ message }) => message), ...(advice ? [advice] : [])].map((each) => `${next.name}: ${each}`);
}
