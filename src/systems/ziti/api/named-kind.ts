import { z } from "zod";
import type { Context } from "../../../changes/context.js";
import { type Assessment, defineKind, type Kind, type Transition, type Written } from "../../../changes/kind.js";
import type { Draft } from "../../../changes/plan/draft.js";
import { sameData } from "../../../formats/data.js";
import { callerAtRisk } from "../services/caller.js";
import type { PublishedService } from "../services/services.js";
import { type Api, apiOf, notFound, pathOf, writeInSteps } from "./api.js";
import { outcomeInDoubt } from "./error.js";
import type { Collection, Named } from "./model.js";

export const nameRef = z.object({ name: z.string() });
export type NameRef = z.output<typeof nameRef>;

export type Outcome = Omit<Written<NameRef>, "ref"> | void;

export interface Session {
  api: Api;
  context: Context;
}

interface Definition<Entity, State> extends Pick<Kind<NameRef, State>, "guard"> {
  name: string;
  collection: Collection<Entity>;
  state: z.ZodType<State>;
  /** What is compared and shown. The rest of a state only serves to make the entity again. */
  view(state: State): Record<string, unknown>;
  stateOf(entity: Entity, api: Api): State | Promise<State>;
  create(name: string, state: State, session: Session): Promise<Outcome>;
  update(entity: Entity, before: State, after: State, session: Session): Promise<Outcome>;
  /** Throws when the change must not be made. It runs when planning, and again when writing. */
  refuse?(transition: Transition<NameRef, State>, api: Api): Promise<void>;
  assess?(transition: Transition<NameRef, State>, api: Api, context: Context): Assessment | Promise<Assessment>;
  /** Whether changing or deleting an entity may break the connections through this service. */
  mayCut?: (
    change: { ref: NameRef; before: State; after: State | null },
    service: PublishedService,
    api: Api,
  ) => boolean | Promise<boolean>;
}

export type NamedKind<State> = Kind<NameRef, State> & { collection: Collection<Named> };

/**
 * A kind for the entities of one list. They are known by name, which is unique in a list: the id does not exist yet
 * when a later step of the same change refers to the entity, and differs once an undo has made the entity again.
 */
export function defineNamedKind<Entity extends Named, State>(definition: Definition<Entity, State>): NamedKind<State> {
  const { collection } = definition;
  const label = ({ name }: NameRef): string => `Ziti ${collection.noun} "${name}"`;

  async function read(api: Api, name: string): Promise<State | null> {
    const entity = await api.byName(collection, name);
    return entity ? definition.stateOf(entity, api) : null;
  }

  async function send({ ref, before, after }: Transition<NameRef, State>, session: Session): Promise<Outcome> {
    if (before === null) return after === null ? undefined : definition.create(ref.name, after, session);
    const entity = await session.api.byName(collection, ref.name);
    if (!entity) throw notFound(collection, ref.name);
    if (after === null) return session.api.write("DELETE", pathOf(collection, entity.id));
    return definition.update(entity, before, after, session);
  }

  /** A PATCH can answer 200 and ignore a field. */
  function ignoredIn(stored: State | null, intended: State | null): string[] {
    if (stored === null || intended === null)
      return stored === intended ? [] : [intended === null ? "it still exists" : "it does not exist"];
    const [is, wanted] = [definition.view(stored), definition.view(intended)];
    return Object.keys(wanted).filter((field) => !sameData(is[field], wanted[field]));
  }

  const kind = defineKind<NameRef, State>({
    type: "api",
    name: definition.name,
    ref: nameRef,
    overlap: { places: ({ ref }) => [[collection.noun, ref.name]] },
    state: definition.state,
    label,
    guard: definition.guard,
    view: (state) => definition.view(state),
    read: async ({ name }, context) => read(await apiOf(context), name),
    write: (transition, context) =>
      writeInSteps(context, async (api) => {
        await definition.refuse?.(transition, api);
        const outcome = await send(transition, { api, context });
        const ignored = ignoredIn(await read(api, transition.ref.name), transition.after);
        if (ignored.length === 0) return outcome;
        const message = `The controller accepted the change to ${label(transition.ref)}, but did not store it: ${ignored.join(", ")}.`;
        // The read may have gone to a follower that is behind.
        throw outcomeInDoubt(message);
      }),
    async assess(transition, context) {
      const api = await apiOf(context);
      await definition.refuse?.(transition, api);
      const { before } = transition;
      const { mayCut } = definition;
      const cutsCaller =
        before && mayCut
          ? await callerAtRisk(api, context, (service) => mayCut({ ...transition, before }, service, api))
          : undefined;
      return { ...(await definition.assess?.(transition, api, context)), cutsCaller };
    },
  });
  return { ...kind, collection };
}

/** An entity as the draft has it, given its name or id; undefined when it does not exist. */
export async function findInDraft<State>(
  api: Api,
  draft: Draft,
  kind: NamedKind<State>,
  nameOrId: string,
): Promise<{ name: string; state: State } | undefined> {
  const byName = await draft.read(kind, { name: nameOrId });
  if (byName !== null) return { name: nameOrId, state: byName };
  const name = (await api.byId(kind.collection, nameOrId))?.name;
  const state = name === undefined ? null : await draft.read(kind, { name });
  return name === undefined || state === null ? undefined : { name, state };
}

export async function requireInDraft<State>(
  api: Api,
  draft: Draft,
  kind: NamedKind<State>,
  nameOrId: string,
): Promise<{ name: string; state: State }> {
  const found = await findInDraft(api, draft, kind, nameOrId);
  if (!found) throw notFound(kind.collection, nameOrId);
  return found;
}
