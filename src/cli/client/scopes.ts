import { existsSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { isLoopback } from "../../formats/address.js";
import { CLIENTS, type McpClient, type Place } from "./clients.js";
import { ClientConfig, type Entry } from "./config.js";

/** One of the places in which a client looks for an entry. */
export interface Scope {
  kind: "local" | "project" | "user";
  file: string;
  /** Of the object that holds the entries. */
  path: string[];
  skills?: string;
}

function repositoryOf(dir: string): string | undefined {
  if (existsSync(join(dir, ".git"))) return dir;
  return dirname(dir) === dir ? undefined : repositoryOf(dirname(dir));
}

/** The scope that wins comes first. */
export function scopesOf(client: McpClient): Scope[] {
  const scope = (kind: Scope["kind"], { config, skills }: Place): Scope => ({
    kind,
    file: resolve(config),
    path: [client.key],
    skills: skills && resolve(skills),
  });
  const user = scope("user", client.user(process.env));
  // `claude mcp add` writes here, under the repository that it was run in.
  const folders =
    client === CLIENTS["claude-code"] ? [repositoryOf(process.cwd()) ?? process.cwd(), process.cwd()] : [];
  const local = [...new Set(folders)].map((dir): Scope => ({
    kind: "local",
    file: user.file,
    path: ["projects", dir, client.key],
  }));
  return [...local, ...(client.project ? [scope("project", client.project())] : []), user];
}

export function chosenScope(scopes: readonly Scope[], user: boolean | undefined): Scope {
  const scope = scopes.find(({ kind }) => kind === "user" || (kind === "project" && !user));
  if (!scope) throw new Error("Every client has a user scope.");
  return scope;
}

/** Opens each file once, so that edits to two scopes of one file add up. */
export class ConfigFiles {
  readonly #opened = new Map<string, ClientConfig>();

  async open(file: string): Promise<ClientConfig> {
    const config = this.#opened.get(file) ?? (await ClientConfig.open(file));
    this.#opened.set(file, config);
    return config;
  }

  /** The entry in a scope that the user did not ask about, whose file may be broken without that mattering here. */
  async peek({ file, path }: Scope, name: string): Promise<Entry | undefined> {
    return this.open(file)
      .then((config) => config.entryAt([...path, name]))
      .catch(() => undefined);
  }

  async save(mode?: number): Promise<void> {
    for (const config of this.#opened.values()) await config.save(mode);
  }
}

/** Whether it is an entry such as `netwright up` prints. */
export function isLocalHttpEntry({ url }: Entry): boolean {
  const parsed = typeof url === "string" ? URL.parse(url) : null;
  return parsed !== null && isLoopback(parsed.hostname) && ["/mcp", "/sse"].includes(parsed.pathname);
}
