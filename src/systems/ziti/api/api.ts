import { z } from "zod";
import type { Context } from "../../../changes/context.js";
import { Failure, toFailure } from "../../../errors.js";
import { apiPath } from "../../../http/api-path.js";
import { type HttpRequest, mayHaveArrived, reasonGiven } from "../../../http/client.js";
import { allPages } from "../../../http/paging.js";
import { type Cluster, clusterOf } from "./cluster.js";
import { type Controller, LoginFailure, MANAGEMENT_API, versionReply } from "./controller.js";
import { READ_ONLY_CLUSTER } from "./error.js";
import { textFilter } from "./filter.js";
import { type Collection, type Entity, IDENTITIES, type Identity, type Named } from "./model.js";

/** The controller silently caps a page at this. */
export const PAGE_SIZE = 500;

const meta = z.object({ pagination: z.object({ totalCount: z.number() }).nullish() }).nullish();
const created = z.object({ data: z.object({ id: z.string() }) });

export function pathOf({ path }: Collection<unknown>, id: string, below = ""): string {
  return path + apiPath`/${id}` + below;
}

export function notFound({ noun, tool }: Collection<unknown>, name: string): Failure {
  return new Failure("not_found", `There is no Ziti ${noun} "${name}".`, tool && `${tool} shows what exists.`);
}

/** The management API. Nothing is cached. */
export class Api {
  readonly cluster: Cluster;
  readonly #signal: AbortSignal | undefined;
  #hasWritten = false;

  constructor(cluster: Cluster, signal?: AbortSignal) {
    this.cluster = cluster;
    this.#signal = signal;
  }

  get hasWritten(): boolean {
    return this.#hasWritten;
  }

  /** Any path of the controller, such as the fabric API's. */
  read<T>(schema: z.ZodType<T>, request: HttpRequest): Promise<T> {
    const signal = this.#signal;
    return this.cluster.send({ writes: false, signal }, (controller) =>
      controller.json(schema, { ...request, signal }),
    );
  }

  async get<T>(schema: z.ZodType<T>, path: string): Promise<T> {
    return (await this.read(z.object({ data: schema }), { path: MANAGEMENT_API + path })).data;
  }

  async text(path: string, accept: string): Promise<string> {
    const request = { path: MANAGEMENT_API + path, headers: { accept } };
    return (await this.cluster.send({ writes: false }, (controller) => controller.request(request))).text;
  }

  async write(
    method: HttpRequest["method"],
    path: string,
    content: Partial<HttpRequest> = {},
    base = MANAGEMENT_API,
  ): Promise<void> {
    const request = { ...content, method, path: base + path };
    await this.#sendWrite((controller) => controller.request(request));
  }

  /** Returns the id of what was made. */
  async create(path: string, json: object): Promise<string> {
    const request = { method: "POST" as const, path: MANAGEMENT_API + path, json };
    return (await this.#sendWrite((controller) => controller.json(created, request))).data.id;
  }

  /** A PUT resets what it leaves out, so it also carries the fields that netwright does not know. */
  async update(
    method: "PUT" | "PATCH",
    collection: Collection<unknown>,
    entity: Entity,
    fields: object,
  ): Promise<void> {
    const [unread] =
      Object.entries(fields).find(([field, value]) => Array.isArray(value) && !entity.sentFields.includes(field)) ?? [];
    if (unread) {
      const message = `The controller sent the ${collection.noun} "${entity.name}" without its list "${unread}", so a write could erase that list.`;
      throw new Failure("conflict", message, "Check that nothing in front of the controller filters its replies.");
    }
    const json = method === "PUT" ? { ...entity.unknownFields, ...fields } : fields;
    await this.write(method, pathOf(collection, entity.id), { json });
  }

  async #sendWrite<T>(work: (controller: Controller) => Promise<T>): Promise<T> {
    const reply = await this.cluster.send({ writes: true }, work).catch((error: unknown) => {
      // It comes as a 500, though the controller refuses before it stores anything.
      if (!reasonGiven(error).includes("In a readonly state")) throw error;
      throw new Failure("unavailable", READ_ONLY_CLUSTER.message, READ_ONLY_CLUSTER.fix);
    });
    this.#hasWritten = true;
    return reply;
  }

  /** The count of the whole list is optional in a reply. */
  async page<T>(
    { path, schema, base = MANAGEMENT_API }: Collection<T>,
    query: { filter?: string; offset: number; limit: number },
  ): Promise<{ items: T[]; total?: number }> {
    // Go sends an empty list as null, but never leaves it out.
    const reply = await this.read(z.object({ data: z.array(schema).nullable(), meta }), { path: base + path, query });
    const [items, total] = [reply.data ?? [], reply.meta?.pagination?.totalCount];
    if (items.length === 0 && query.offset < (total ?? 0)) {
      throw new Failure("upstream_error", `The Ziti controller counts ${total} entries in ${path}, but sent none.`);
    }
    return { items, total };
  }

  /** The filter only narrows the list, so one that the controller cannot parse is left out. */
  async all<T>(collection: Collection<T>, filter?: string): Promise<T[]> {
    try {
      return await allPages(async (_index, offset) => {
        const { items, total } = await this.page(collection, { filter, offset, limit: PAGE_SIZE });
        return { items, more: total === undefined ? items.length === PAGE_SIZE : offset + items.length < total };
      });
    } catch (error) {
      if (!filter || error instanceof LoginFailure || toFailure(error).details.status !== 400) throw error;
      return this.all(collection);
    }
  }

  /** For a read that an answer can do without: its failure is returned, to become a warning. */
  async attempt<T>(reading: Promise<T>): Promise<T | Failure> {
    try {
      return await reading;
    } catch (error) {
      this.#signal?.throwIfAborted();
      return toFailure(error);
    }
  }

  /** The entities of one list that belong to an entity of another: a service's terminators. */
  related<T>(owner: Collection<unknown>, id: string, collection: Collection<T>): Promise<T[]> {
    return this.all({ ...collection, path: pathOf(owner, id, collection.path) });
  }

  async byName<T extends Named>(collection: Collection<T>, name: string): Promise<T | undefined> {
    return (await this.all(collection, textFilter("name", "=", name))).find((entity) => entity.name === name);
  }

  async byId<T>(collection: Collection<T>, id: string): Promise<T | undefined> {
    if (!/^(?!\.+$)[\w.~-]+$/.test(id)) return undefined;
    return this.get(collection.schema, pathOf(collection, id)).catch((error: unknown) => {
      if (toFailure(error).details.status === 404) return undefined;
      throw error;
    });
  }

  async find<T extends Named>(collection: Collection<T>, nameOrId: string): Promise<T | undefined> {
    return (await this.byName(collection, nameOrId)) ?? this.byId(collection, nameOrId);
  }

  async require<T extends Named>(collection: Collection<T>, nameOrId: string): Promise<T> {
    const entity = await this.find(collection, nameOrId);
    if (!entity) throw notFound(collection, nameOrId);
    return entity;
  }

  async version(): Promise<z.output<typeof versionReply>["data"]> {
    return (await this.read(versionReply, { path: `${MANAGEMENT_API}/version` })).data;
  }

  /** The identity that we are logged in as. */
  self(): Promise<Identity> {
    return this.get(IDENTITIES.schema, "/current-identity");
  }

  async selfId(): Promise<string> {
    return this.cluster.current.session?.identityId ?? (await this.self()).id;
  }
}

export async function apiOf({ instance, signal }: Pick<Context, "instance" | "signal">): Promise<Api> {
  return new Api(await clusterOf(instance), signal);
}

/**
 * Runs a write that takes several requests. The write path reads a refusal as "nothing happened", so one that comes
 * after an earlier request was stored loses the status that says so.
 */
export async function writeInSteps<T>(context: Context, work: (api: Api) => Promise<T>): Promise<T> {
  const api = await apiOf(context);
  try {
    return await work(api);
  } catch (error) {
    const failure = toFailure(error);
    const { status: _status, errno: _errno, ...details } = failure.details;
    if (!api.hasWritten || mayHaveArrived(failure)) throw error;
    throw new Failure("upstream_error", failure.message, failure.hint, details);
  }
}
