import { z } from "zod";
import type { Context } from "../../../changes/context.js";
import { Failure, toFailure } from "../../../errors.js";
import { apiPath } from "../../../http/api-path.js";
import type { HttpRequest } from "../../../http/client.js";
import { allPages } from "../../../http/paging.js";
import { type Cluster, clusterOf } from "./cluster.js";
import { LoginFailure, MANAGEMENT_API } from "./controller.js";
import { textFilter } from "./filter.js";
import { type Collection, IDENTITIES, type Identity, type Named } from "./model.js";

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

  async write(method: HttpRequest["method"], path: string, content: Partial<HttpRequest> = {}): Promise<void> {
    const request = { ...content, method, path: MANAGEMENT_API + path };
    await this.cluster.send({ writes: true }, (controller) => controller.request(request));
    this.#hasWritten = true;
  }

  /** Returns the id of what was made. */
  async create(path: string, json: object): Promise<string> {
    const request = { method: "POST" as const, path: MANAGEMENT_API + path, json };
    const { data } = await this.cluster.send({ writes: true }, (controller) => controller.json(created, request));
    this.#hasWritten = true;
    return data.id;
  }

  /** The count of the whole list is optional in a reply. */
  async page<T>(
    { path, schema }: Collection<T>,
    query: { filter?: string; offset: number; limit: number },
  ): Promise<{ items: T[]; total?: number }> {
    const reply = await this.read(z.object({ data: z.array(schema).nullish(), meta }), {
      path: MANAGEMENT_API + path,
      query,
    });
    return { items: reply.data ?? [], total: reply.meta?.pagination?.totalCount };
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
 * after the first request is passed on as an error that it rolls back.
 */
export async function writeInSteps<T>(context: Context, work: (api: Api) => Promise<T>): Promise<T> {
  const api = await apiOf(context);
  try {
    return await work(api);
  } catch (error) {
    const { code, message, hint } = toFailure(error);
    throw api.hasWritten && code !== "unavailable" ? new Failure("upstream_error", message, hint) : error;
  }
}
