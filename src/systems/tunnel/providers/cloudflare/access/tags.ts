import { z } from "zod";
import type { Context } from "../../../../../changes/context.js";
import type { Kind, ObjectKind } from "../../../../../changes/kind.js";
import { Failure } from "../../../../../errors.js";
import { digestOf } from "../../../../../formats/digest.js";
import type { Instance } from "../../../../../instance/instance.js";
import { recordStore } from "../../../../../instance/record-store.js";
import { type RuleRef, type RuleState, ruleState, type RuleTransition } from "../../../ingress/rule-edits.js";
import { accessOf, type Ingress, ruleOf } from "../../../ingress/rule.js";
import { accountOf } from "../account.js";
import { listApplications } from "./api.js";

// A rule's Access check names its application by a tag that Cloudflare chooses, anew each time the application is made.
// Previews and revisions therefore hold "(tag of NAME)" for an application of ours, and only the written rule has the tag.

const knownTags = recordStore("tunnel-access-tags", z.object({ tag: z.string(), application: z.string() }));

export function placeholderFor(application: string): string {
  return `(tag of ${application})`;
}

/** The application that a placeholder stands for. */
export function applicationIn(tag: string): string | undefined {
  return /^\(tag of (netwright .+)\)$/.exec(tag)?.[1];
}

/** The names of all applications whose tags netwright has written. */
export async function taggedApplications(instance: Instance): Promise<string[]> {
  return [...new Set((await knownTags.all(instance)).map(({ application }) => application))];
}

function tagsIn(state: RuleState | null): string[] {
  return (state && accessOf(ruleOf(state.entry))?.audiences) ?? [];
}

/** Also in the rule's source text. Neither a tag nor a placeholder has a character that JSON or YAML would escape. */
function replaced(state: RuleState, pairs: readonly (readonly [string, string])[]): RuleState {
  if (pairs.length === 0) return state;
  const text = pairs.reduce((json, [from, to]) => json.replaceAll(from, () => to), JSON.stringify(state));
  return ruleState.parse(JSON.parse(text));
}

async function placeholdersIn(
  instance: Instance,
  state: RuleState | null,
): Promise<[tag: string, placeholder: string][]> {
  const known = await Promise.all(tagsIn(state).map((tag) => knownTags.read(instance, digestOf(tag, 32))));
  return known.flatMap((each): [string, string][] => (each ? [[each.tag, placeholderFor(each.application)]] : []));
}

async function withPlaceholders(instance: Instance, state: RuleState): Promise<RuleState> {
  return replaced(state, await placeholdersIn(instance, state));
}

/** The rules as their kind reads them. */
export async function ingressWithPlaceholders(instance: Instance, ingress: Ingress): Promise<Ingress> {
  const rules = [];
  for (const rule of ingress.rules)
    rules.push(accessOf(rule) ? ruleOf((await withPlaceholders(instance, rule)).entry) : rule);
  return { ...ingress, rules };
}

async function fetchTag({ instance }: Context, tunnel: string, application: string): Promise<string> {
  const tag = (await listApplications(await accountOf(instance, tunnel))).find(({ name }) => name === application)?.aud;
  if (!tag) {
    const hint = 'Give "access" in the call that adds the route, or in a change of its own.';
    throw new Failure("conflict", `The Access application "${application}" does not exist.`, hint);
  }
  await knownTags.write(instance, digestOf(tag, 32), { tag, application });
  return tag;
}

type RuleKind = Kind<RuleRef, RuleState>;

/** A rule keeps the tag that it has, so an edit needs no answer from Cloudflare. */
async function withTags<T extends RuleTransition>(kind: RuleKind, step: T, context: Context): Promise<T> {
  const { ref, before, after } = step;
  if (![...tagsIn(before), ...tagsIn(after)].some(applicationIn)) return step;
  const stored = await placeholdersIn(context.instance, (await kind.read?.(ref, context)) ?? null);
  const pairs = stored.map(([tag, placeholder]) => [placeholder, tag] as const);
  const earlier = before && replaced(before, pairs);
  for (const tag of tagsIn(after && replaced(after, pairs))) {
    const application = applicationIn(tag);
    if (application) pairs.push([tag, await fetchTag(context, ref.tunnel, application)]);
  }
  return { ...step, before: earlier, after: after && replaced(after, pairs) };
}

/** The kind, with placeholders in the states that it gives and takes. */
export function withAccessTags(kind: RuleKind): RuleKind {
  if (kind.type === "action") return kind;
  const tagged: Pick<ObjectKind<RuleRef, RuleState>, "read" | "write" | "verify"> = {
    async read(ref, context) {
      const state = await kind.read(ref, context);
      return state ? withPlaceholders(context.instance, state) : null;
    },
    async write(step, context) {
      const written = await kind.write(await withTags(kind, step, context), context);
      // A rollback may make the application again, and the earlier bytes would then have its former tag.
      return written && tagsIn(step.before).some(applicationIn) ? { ...written, revert: undefined } : written;
    },
    verify: async (step, context) =>
      (await kind.verify?.(await withTags(kind, step, context), context)) ?? { live: true },
  };
  const { activation } = kind;
  if (!activation) return { ...kind, ...tagged };
  const run: typeof activation.run = async ([first, ...rest], context) => {
    const others = await Promise.all(rest.map((step) => withTags(kind, step, context)));
    return activation.run([await withTags(kind, first, context), ...others], context);
  };
  return { ...kind, ...tagged, activation: { ...activation, run } };
}
