import { randomUUID } from "node:crypto";
import { z } from "zod";
import type { Context } from "../../../changes/context.js";
import { keepSecret } from "../../../changes/guard/secrets.js";
import type { ApiKind, Assessment, Kind, Transition, Written } from "../../../changes/kind.js";
import { risk } from "../../../changes/risk.js";
import { Failure, messageOf } from "../../../errors.js";
import { registerSecret } from "../../../secrets/scrub.js";

// Nearly everything in a tailnet has one of three shapes: a setting, an object with an id, or an action.

export const idRef = z.object({ id: z.string() });
export type IdRef = z.output<typeof idRef>;

/** The reference of an object that exists once per tailnet. */
export const emptyRef = z.object({});
export type EmptyRef = z.output<typeof emptyRef>;

export function widensAccess(how: string): Assessment {
  return { risks: [risk("widens_access", `It widens access: ${how}`)] };
}

interface Setting<Ref, State> extends Pick<
  ApiKind<Ref, State>,
  "name" | "ref" | "state" | "label" | "overlap" | "volatile" | "view"
> {
  /** Null when what it belongs to is gone. */
  read(ref: Ref, context: Context): Promise<State | null>;
  put(ref: Ref, state: State, context: Context): Promise<void>;
  assess?(change: { ref: Ref; before: State; after: State }, context: Context): Assessment | Promise<Assessment>;
}

/** A value that is replaced, and is never created or deleted on its own. */
export function settingKind<Ref, State>(setting: Setting<Ref, State>): Kind<Ref, State> {
  const whole = ({ ref, before, after }: Transition<Ref, State>): { ref: Ref; before: State; after: State } => {
    if (before !== null && after !== null) return { ref, before, after };
    throw new Failure("not_found", `Cannot change ${setting.label(ref)}: it no longer exists.`);
  };
  return {
    type: "api",
    ...setting,
    write: (transition, context) => setting.put(transition.ref, whole(transition).after, context),
    assess: (transition, context) => {
      const change = whole(transition);
      return setting.assess?.(change, context) ?? {};
    },
  };
}

const PENDING = "new:";

/** A placeholder for a new object, until the server has given it an id. */
export function pendingRef(): IdRef {
  return { id: PENDING + randomUUID() };
}

export function isPending({ id }: IdRef): boolean {
  return id.startsWith(PENDING);
}

interface Resource<State> extends Pick<ApiKind<IdRef, State>, "name" | "state" | "redact" | "volatile"> {
  noun: string;
  /** What the result calls the id of a new one: the name of the argument that takes it. */
  idField: string;
  /** What the result calls the secret that a new one comes with. */
  secretField?: string;
  /** Why a deleted one cannot be brought back. */
  loss: string;
  read(id: string, context: Context): Promise<State | null>;
  create(state: State, context: Context): Promise<{ id: string; secret?: string | null }>;
  update?(id: string, state: State, context: Context): Promise<void>;
  remove(id: string, context: Context): Promise<void>;
  /** Of a creation or an update. */
  assess(after: State, before: State | null): Assessment;
}

async function create<State>(resource: Resource<State>, state: State, context: Context): Promise<Written<IdRef>> {
  const { id, secret } = await resource.create(state, context);
  const result: Record<string, unknown> = { [resource.idField]: id };
  if (secret && resource.secretField) {
    registerSecret(secret);
    try {
      result[resource.secretField] = await keepSecret(context.instance, `tailscale-${resource.noun}-${id}`, secret);
    } catch (error) {
      // The secret is sent only once, so without it the object is of no use.
      const fate = await resource.remove(id, context).then(
        () => "so it was deleted again",
        () => "and it could not be deleted again; delete it",
      );
      throw new Failure(
        "unavailable",
        `The secret of the new ${resource.noun} ${id} could not be stored, ${fate}: ${messageOf(error)}`,
      );
    }
  }
  return { ref: { id }, result };
}

/** An object whose id the server chooses. Each holds a secret that cannot be read back, so its deletion is final. */
export function resourceKind<State>(resource: Resource<State>): Kind<IdRef, State> {
  const { name, state, noun } = resource;
  return {
    type: "api",
    name,
    ref: idRef,
    state,
    volatile: resource.volatile,
    redact: (view) => resource.redact?.(view) ?? view,
    label: (ref) => (isPending(ref) ? `a new ${noun}` : `${noun} ${ref.id}`),
    hasPendingId: isPending,
    read: async (ref, context) => (isPending(ref) ? null : resource.read(ref.id, context)),
    async write({ ref, before, after }, context) {
      if (after === null) return resource.remove(ref.id, context);
      if (before === null) return create(resource, after, context);
      if (!resource.update) throw new Failure("invalid_input", `The ${noun} ${ref.id} cannot be changed.`);
      return resource.update(ref.id, after, context);
    },
    assess: ({ before, after }) => (after === null ? { irreversible: resource.loss } : resource.assess(after, before)),
  };
}

interface Action<State> extends Pick<Kind<IdRef, State>, "name" | "state"> {
  label(id: string): string;
  irreversible: string;
  /** Returns further fields of the result. */
  run(id: string, state: State, context: Context): Promise<Record<string, unknown> | void>;
}

/** Something done that leaves nothing to read back. */
export function actionKind<State>(action: Action<State>): Kind<IdRef, State> {
  return {
    type: "action",
    name: action.name,
    ref: idRef,
    state: action.state,
    label: ({ id }) => action.label(id),
    assess: () => ({ irreversible: action.irreversible }),
    async write({ ref, after }, context) {
      const result = await action.run(ref.id, action.state.parse(after), context);
      return result ? { result } : {};
    },
  };
}

/** The state of an action that takes no parameters. */
export const noParameters = z.object({});
