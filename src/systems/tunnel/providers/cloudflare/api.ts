import { z } from "zod";
import { Failure, toFailure } from "../../../../errors.js";
import { jsonIn } from "../../../../formats/data.js";
import { apiPath } from "../../../../http/api-path.js";
import { Refusal, HttpClient, type HttpRequest, type HttpResponse } from "../../../../http/client.js";
import { allPages } from "../../../../http/paging.js";

const errorList = z.object({ errors: z.array(z.object({ code: z.number().optional(), message: z.string() })).min(1) });
const pageInfo = z.object({ total_pages: z.number().nullish(), total_count: z.number().nullish() }).nullish();

function explain({ text }: HttpResponse): string | undefined {
  const errors = errorList.safeParse(jsonIn(text)).data?.errors;
  return errors?.map(({ code, message }) => (code ? `${message} (${code})` : message)).join("; ");
}

/** For the later requests of a write. Their failure must not look like a refusal of the write, which is not rolled back. */
export async function afterWriting<T>(rest: Promise<T>): Promise<T> {
  try {
    return await rest;
  } catch (error) {
    const { code, message, hint } = toFailure(error);
    throw new Failure(code === "unavailable" ? code : "upstream_error", message, hint);
  }
}

const SET_BY_CLOUDFLARE =
  /^(u?id|aud|zone_id|zone_name|meta|proxiable|locked|app_count|reusable|(created|updated)_at|(created|\w*modified)_on)$/;

/** An object as it can be sent back: with the fields that we do not know, and without those that are empty or Cloudflare's own. */
export function writableFields(stored: object): Record<string, unknown> {
  const isEmpty = (value: unknown): boolean =>
    value === null || value === undefined || (Array.isArray(value) && value.length === 0);
  return Object.fromEntries(
    Object.entries(stored).filter(([key, value]) => !SET_BY_CLOUDFLARE.test(key) && !isEmpty(value)),
  );
}

export interface ApiOptions {
  baseUrl: string;
  accountId: string;
  token(fresh: boolean): Promise<string>;
}

/** Cloudflare's v4 API for one account: its envelope and its paging. */
export class CloudflareApi {
  readonly accountId: string;
  /** The path of the account. */
  readonly account: string;
  readonly #client: HttpClient;

  constructor(options: ApiOptions) {
    this.accountId = options.accountId;
    this.account = apiPath`/accounts/${options.accountId}`;
    this.#client = new HttpClient({
      name: "Cloudflare",
      baseUrl: options.baseUrl,
      authorize: async (fresh) => ({ authorization: `Bearer ${await options.token(fresh)}` }),
      explain,
    });
  }

  async call<T>(schema: z.ZodType<T>, request: HttpRequest): Promise<T> {
    return this.#client.parse(z.object({ result: schema }), await this.#send(request)).result;
  }

  /** Every item of a paged list. */
  list<T>(item: z.ZodType<T>, request: HttpRequest, perPage = 100): Promise<T[]> {
    const page = z.object({ result: z.array(item).nullable(), result_info: pageInfo });
    return allPages(async (index, offset) => {
      const reply = await this.#send({ ...request, query: { ...request.query, page: index + 1, per_page: perPage } });
      const { result, result_info: info } = this.#client.parse(page, reply);
      if (!result && info?.total_count !== 0) {
        throw new Failure("upstream_error", `Cloudflare answered GET ${request.path} without its list.`);
      }
      const items = result ?? [];
      if (typeof info?.total_pages === "number") return { items, more: index + 1 < info.total_pages };
      const total = info?.total_count;
      return { items, more: typeof total === "number" ? offset + items.length < total : items.length >= perPage };
    });
  }

  async #send(request: HttpRequest): Promise<HttpResponse> {
    const response = await this.#client.request(request);
    // Some failures come with status 200.
    if (this.#client.parse(z.object({ success: z.boolean().optional() }), response).success !== false) return response;
    const what = `${request.method ?? "GET"} ${request.path}`;
    const reason = explain(response) ?? "it gave no reason";
    throw Object.assign(new Refusal("upstream_error", `Cloudflare refused ${what}: ${reason}`), { reason });
  }
}
