import { z } from "zod";
import { Failure } from "../../errors.js";
import { statusOf } from "./api.js";
import type { VaultSession } from "./session.js";

export type Fields = Record<string, unknown>;

/** `path` ends in a slash. */
interface Mount {
  path: string;
  version: 1 | 2;
}

const fields = z.record(z.string(), z.unknown());
const READ = {
  1: z.object({ data: fields }).transform(({ data }) => data),
  2: z.object({ data: z.object({ data: fields.nullable() }) }).transform(({ data }) => data.data ?? undefined),
};
const mountReply = z.object({
  data: z.object({
    path: z.string().optional(),
    type: z.string().default("kv"),
    options: z.object({ version: z.coerce.string().optional() }).nullish(),
  }),
});

function apiPathOf(mount: Mount, path: string): string {
  return mount.version === 2 ? `${mount.path}data/${path.slice(mount.path.length)}` : path;
}

/** Vault's key-value engine, in either version. Paths are as `vault kv get` takes them: without `/data/`. */
export class KeyValueStore {
  readonly #session: VaultSession;
  readonly #mounts: Mount[] = [];

  constructor(session: VaultSession) {
    this.#session = session;
  }

  /** Undefined when there is no such secret, or its newest version is deleted. */
  async read(path: string): Promise<Fields | undefined> {
    const errors: unknown[] = [];
    for (const mount of await this.#candidates(path)) {
      try {
        return await this.#session.call<Fields | undefined>(READ[mount.version], { path: apiPathOf(mount, path) });
      } catch (error) {
        if (statusOf(error) !== 403 && statusOf(error) !== 404) throw error;
        errors.push(error);
      }
    }
    if (errors.some((error) => statusOf(error) === 404)) return undefined;
    throw errors[0];
  }

  async create(path: string, data: Fields): Promise<void> {
    const [mount] = await this.#candidates(path);
    // With `cas: 0`, version 2 refuses to replace a secret.
    const json = mount.version === 2 ? { data, options: { cas: 0 } } : data;
    await this.#session.call(z.unknown(), { method: "POST", path: apiPathOf(mount, path), json });
  }

  /** Asks the policy, and writes nothing. `apiPath` is the path as a policy names it. */
  async mayCreate(path: string): Promise<{ apiPath: string; allowed: boolean }> {
    const apiPath = apiPathOf((await this.#candidates(path))[0], path);
    const request = { method: "POST", path: "sys/capabilities-self", json: { paths: [apiPath] } } as const;
    const { capabilities } = await this.#session.call(z.object({ capabilities: z.array(z.string()) }), request);
    const has = (capability: string): boolean => capabilities.includes(capability);
    return { apiPath, allowed: has("root") || (has("create") && has("read")) };
  }

  /** The mount that holds a path. Where Vault will not say, as behind a filtering proxy, both versions are tried. */
  async #candidates(path: string): Promise<[Mount, ...Mount[]]> {
    const known = this.#mounts.find((mount) => path.startsWith(mount.path));
    if (known) return [known];
    const first = path.slice(0, path.indexOf("/") + 1);
    const reply = await this.#session
      .call(mountReply, { path: `sys/internal/ui/mounts/${path}` })
      .catch((error: unknown) => (statusOf(error) === 403 || statusOf(error) === 404 ? null : Promise.reject(error)));
    if (!reply) {
      return [
        { path: first, version: 2 },
        { path: first, version: 1 },
      ];
    }
    const { path: mountPath = first, type, options } = reply.data;
    // Reading from another engine can act: it makes a database user or a cloud key.
    if (type !== "kv" && type !== "generic") {
      throw new Failure("invalid_input", `${mountPath} in Vault is a ${type} engine; only KV secrets can be used.`);
    }
    const mount: Mount = { path: mountPath, version: options?.version === "2" ? 2 : 1 };
    this.#mounts.push(mount);
    return [mount];
  }
}
