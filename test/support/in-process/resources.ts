import { rmSync } from "node:fs";
import { createRequire } from "node:module";
import { isAbsolute, resolve } from "node:path";

const builtIn = createRequire(import.meta.url);
const never = () => new Promise(() => undefined);

/** What one command has open or under way. The system would take it all back at the end of a real process. */
export class Resources {
  #underWay = new Set<Promise<unknown>>();
  #files = new Set<{ close(): Promise<void> }>();
  #servers = new Set<any>();
  #sockets = new Set<any>();
  #watchers = new Set<any>();
  #locks = new Set<string>();
  #ended = false;

  constructor(
    readonly cwd: string,
    readonly onChange: () => void,
  ) {}

  get keepAlive() {
    return this.#underWay.size > 0 || [...this.#servers].some((server) => server.listening);
  }

  async end() {
    this.#ended = true;
    for (const open of [...this.#servers, ...this.#watchers]) open.close();
    for (const socket of this.#sockets) socket.destroy();
    await Promise.allSettled(this.#underWay);
    await Promise.allSettled([...this.#files].map((file) => file.close()));
    // A lock names its holder by process id, and the test's process lives on.
    for (const holder of this.#locks) rmSync(holder, { force: true });
  }

  #absolute = (path: unknown) => (typeof path === "string" && !isAbsolute(path) ? resolve(this.cwd, path) : path);

  /** After the end, work on files neither starts nor comes back, so the code that waits for it stops there. */
  #track(start: () => Promise<unknown>) {
    if (this.#ended) return never();
    const work = start();
    this.#underWay.add(work);
    return work.finally(() => {
      this.#underWay.delete(work);
      this.onChange();
      return this.#ended ? never() : undefined;
    });
  }

  filePromises() {
    const real = builtIn("node:fs/promises");
    const own = {
      ...real,
      open: async (...args) => {
        const file = await real.open(...args);
        this.#files.add(file.once("close", () => this.#files.delete(file)));
        // Only a power cut could tell.
        return Object.assign(file, { sync: async () => undefined, datasync: async () => undefined });
      },
      rename: (from: string, to: string) => {
        if (to.endsWith(".lock") && from.startsWith(`${to}.`)) this.#locks.add(`${to}/${from.slice(to.length + 1)}`);
        return real.rename(from, this.#absolute(to));
      },
    };
    for (const [name, call] of Object.entries(own)) {
      if (typeof call !== "function" || name === "watch") continue;
      own[name] = (path, ...rest) => this.#track(() => call(this.#absolute(path), ...rest));
    }
    return own;
  }

  files() {
    const real = builtIn("node:fs");
    const own = Object.create(real);
    const define = (name: string, value: unknown) => Object.defineProperty(own, name, { value, enumerable: true });
    for (const name of ["existsSync", "readFileSync", "statSync", "createReadStream"])
      define(name, (path, ...rest) => real[name](this.#absolute(path), ...rest));
    define("promises", this.filePromises());
    return define("watch", (...args) => {
      const watcher = real.watch(...args);
      this.#watchers.add(watcher);
      return watcher;
    });
  }

  /** node:net, node:tls, node:http or node:https. */
  network(name: string) {
    const real = builtIn(name);
    const keep = (socket) => {
      this.#sockets.add(socket.once("close", () => this.#sockets.delete(socket)));
      return this.#ended ? socket.destroy() : socket;
    };
    const own = { ...real };
    own.createServer = (...args) => {
      const server = real.createServer(...args);
      this.#servers.add(server);
      return server.on("connection", keep).on("close", this.onChange);
    };
    if (real.connect) own.connect = own.createConnection = (...args) => keep(real.connect(...args));
    return own;
  }
}
