import { posix } from "node:path";
import { Failure } from "../../../errors.js";
import { cached } from "../../../formats/maps.js";
import { decodeText } from "../../../formats/text.js";
import type { Instance } from "../../../instance/instance.js";
import { LIMITS } from "../../../limits.js";
import { containerArchive } from "./api.js";
import { type TarEntry, tarEntries } from "./tar.js";

const MOST_LINKS = 16;
const MOST_REQUESTS = 2000;

/** The files of one container, mounted ones included. They may hold secrets, and are kept only as long as this object. */
export class ContainerFiles {
  readonly #instance: Instance;
  readonly #id: string;
  readonly #archives = new Map<string, Promise<TarEntry[]>>();
  /** The plain files that came with a folder, which need no request of their own. */
  readonly #known = new Map<string, TarEntry>();

  constructor(instance: Instance, id: string) {
    this.#instance = instance;
    this.#id = id;
  }

  /** The entry at a path, followed by those below it. Docker gives a link at the end of a path as it is. */
  async #entriesAt(path: string, links = 0): Promise<TarEntry[]> {
    if (this.#archives.size >= MOST_REQUESTS) {
      throw new Failure("too_large", `Its configuration is spread over more than ${MOST_REQUESTS} files and folders.`);
    }
    const entries = await cached(this.#archives, path, async () =>
      tarEntries((await containerArchive(this.#instance, this.#id, path)) ?? Buffer.alloc(0)),
    );
    const [first] = entries;
    if (first?.type !== "symlink") return entries;
    return links < MOST_LINKS ? this.#entriesAt(posix.resolve(path, "..", first.linkTarget), links + 1) : [];
  }

  /** Undefined when there is no such file. */
  async read(path: string): Promise<string | undefined> {
    const entry = this.#known.get(path) ?? (await this.#entriesAt(path))[0];
    if (entry?.type !== "file") return undefined;
    if (entry.bytes.length > LIMITS.fileBytes) {
      throw new Failure("too_large", `${path} has more than ${LIMITS.fileBytes} bytes.`);
    }
    // A comment in another encoding does not trouble the proxy either.
    try {
      return decodeText(entry.bytes, path).text;
    } catch {
      return entry.bytes.toString();
    }
  }

  /** The first of these files that exists. */
  async readFirst(paths: readonly string[]): Promise<{ path: string; text: string } | undefined> {
    for (const path of paths) {
      const text = await this.read(path);
      if (text !== undefined) return { path, text };
    }
    return undefined;
  }

  /** The paths of the files and links in a folder, at any depth. */
  async list(folder: string): Promise<string[]> {
    const paths: string[] = [];
    for (const entry of await this.#entriesAt(folder)) {
      // Each name starts with that of the folder itself.
      const below = entry.name.split("/").slice(1).join("/");
      if (entry.type === "folder" || below === "") continue;
      const path = posix.join(folder, below);
      if (entry.type === "file") this.#known.set(path, entry);
      paths.push(path);
    }
    return paths;
  }
}
