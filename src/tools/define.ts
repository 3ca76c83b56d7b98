import { z } from "zod";
import { readTtl, ttl } from "../changes/leases/ttl.js";
import type { Draft } from "../changes/plan/draft.js";
import type { Plan } from "../changes/plan/plan.js";
import type { WriteContext } from "../changes/write-context.js";
import { recordRefusal, runWrite } from "../changes/write-path.js";
import { toFailure } from "../errors.js";
import { checkArguments, parseArguments, tidyArguments } from "../formats/arguments.js";
import { LIMITS } from "../limits.js";
import type { System } from "../systems/system.js";
import { listInput, pageOf } from "./list.js";

/** What a tool may know of the server that runs it. */
export interface ToolContext extends WriteContext {
  systems: readonly System[];
  /** The tools that this caller may use. */
  catalogue: {
    listed(): { name: string; toolset: string }[];
    /** One for each tool that the caller would have with its toolset on. */
    switchedOff(): { toolset: string; turnOn: string }[];
    /** Throws `denied` or `not_configured` unless the caller may use it. */
    permitted(name: string): Promise<Tool>;
    /** Whether a tool has the trait `delegates`, also when the caller may not use it. */
    delegates(name: string): boolean;
    /** The same for the trait `defaultTtl`. */
    hasDefaultTtl(name: string): boolean;
    readOnly: boolean;
  };
  /** A person at the command line asked for this very call, so it needs no further approval. */
  byPerson?: boolean;
}

interface Traits {
  name: string;
  /** What a client shows to a person. By default it is made from the name: "Add frp proxy". */
  title?: string;
  /** What it does and when to use it. Every byte is sent to the model in every conversation. */
  description: string;
  /** Words that people use for it and its name lacks. A client's tool search weighs a name above a description. */
  searchHint?: string;
  /** Part of the `core` profile, for clients that take 40 tools. */
  core?: boolean;
  /** Listed under `--profile compact`, since most conversations need it. Other tools are found by a search. */
  compact?: boolean;
  /** Among the first to be left out of a listing that would be too long. It can still be found and called. */
  seldomUsed?: boolean;
  /** Its result without arguments is also the MCP resource `netwright://PATH`, for whoever may use the tool. */
  resource?: { path: string; description: string };
  /** An entry that `guard.allowFeatures` must have for the tool to be listed. */
  needsAllowance?: string;
  /** A feature that the system must report for the tool to be listed. By default, the system's name. */
  requires?: string;
  /** An opt-in toolset, in place of the domain's own. */
  toolset?: string;
  /** It acts on whole changes, and so cannot be part of a batch. */
  standalone?: boolean;
  /** It writes only on behalf of other tools. To undo or prolong its change takes their permission, and not its own. */
  delegates?: boolean;
  /** A section of netwright.yaml whose mistakes do not stop this write. */
  worksWithBroken?: string;
  /** Its change always has a lease: this one when the caller gives no `ttl`. It can be extended, but not kept. */
  defaultTtl?: string;
}

type Input<Shape extends z.ZodRawShape> = z.output<z.ZodObject<Shape>>;

interface ReadDefinition<Shape extends z.ZodRawShape> extends Traits {
  input?: Shape;
  run: (input: Input<Shape>, context: ToolContext) => Promise<object>;
}

interface ListDefinition<Shape extends z.ZodRawShape> extends Traits {
  /** Besides `limit` and `cursor`, which every list takes. */
  filters?: Shape;
  rows: (filters: Input<Shape>, context: ToolContext) => Promise<readonly unknown[]>;
}

interface WriteDefinition<Shape extends z.ZodRawShape> extends Traits {
  input: Shape;
  /** It only ever adds. Clients treat every other write as destructive. */
  additive?: boolean;
  /** False when it can never be undone; it then takes no `ttl`. */
  reversible?: boolean;
  /** Holds the input to the guard and sets the intended states in the draft. It must not write anything itself. */
  plan: (input: Input<Shape>, draft: Draft, context: ToolContext) => Promise<Plan>;
}

export interface Tool extends Traits {
  schema: z.ZodObject;
  call: (args: unknown, context: ToolContext) => Promise<object>;
  /** Writes only. `plan` adds the write to a draft that is already under way. */
  write?: { additive: boolean; plan(args: unknown, draft: Draft, context: ToolContext): Promise<Plan> };
}

export function defineTool<Shape extends z.ZodRawShape>({ input, run, ...traits }: ReadDefinition<Shape>): Tool {
  const schema = z.object(input).strict();
  return { ...traits, schema, call: async (args, context) => run(parseArguments(schema, args), context) };
}

export function defineListTool<Shape extends z.ZodRawShape>({ filters, rows, ...traits }: ListDefinition<Shape>): Tool {
  const schema = z.strictObject({ ...filters, ...listInput });
  async function call(args: unknown, context: ToolContext): Promise<object> {
    const given = checkedArguments(schema, args);
    return pageOf(await rows(z.object(filters).parse(given), context), z.object(listInput).parse(given));
  }
  return { ...traits, schema, call };
}

const switches = {
  dryRun: z.boolean().optional(),
  confirm: z.boolean().optional(),
  reason: z.string().trim().max(LIMITS.reasonCharacters).optional(),
};
const controls = z.object({ ...switches, ttl: ttl.optional() });

/** Bad arguments are a refusal, and are journalled as one. */
async function refusing<T>(name: string, context: WriteContext, check: () => T): Promise<T> {
  try {
    return check();
  } catch (error) {
    await recordRefusal(context, name, {}, toFailure(error));
    throw error;
  }
}

/** The arguments in their right form, not yet transformed. */
function checkedArguments(schema: z.ZodObject, args: unknown): Record<string, unknown> {
  const tidied = tidyArguments(schema, args);
  checkArguments(schema, tidied);
  return tidied;
}

export function defineWriteTool<Shape extends z.ZodRawShape>(definition: WriteDefinition<Shape>): Tool {
  const { input, plan: planWith, additive = false, reversible = true, ...traits } = definition;
  const { name, worksWithBroken, defaultTtl } = traits;
  const own = z.strictObject(input);
  const schema = z.strictObject({ ...input, ...switches, ...(reversible ? { ttl: ttl.optional() } : {}) });
  return {
    ...traits,
    schema,
    write: { additive, plan: async (args, draft, context) => planWith(parseArguments(own, args), draft, context) },
    async call(args, context) {
      const { dryRun, confirm, reason, ...given } = await refusing(name, context, () => checkedArguments(schema, args));
      // A tool that cannot be given a lease may have a `ttl` of its own.
      const { ttl: lease = defaultTtl, ...rest } = given;
      const asked = controls.parse({ dryRun, confirm, reason, ttl: reversible ? lease : undefined });
      const terms = await refusing(name, context, () => (asked.ttl === undefined ? {} : readTtl(asked.ttl)));
      const plan = (draft: Draft): Promise<Plan> => planWith(own.parse(reversible ? rest : given), draft, context);
      return runWrite(
        context,
        {
          tool: name,
          args: given,
          dryRun: asked.dryRun,
          confirm: asked.confirm,
          reason: asked.reason || undefined,
          ...terms,
          worksWithBroken,
          plan,
        },
        { byPerson: context.byPerson },
      );
    },
  };
}
