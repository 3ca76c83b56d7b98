import { AsyncLocalStorage } from "node:async_hooks";
import { rmSync } from "node:fs";
import { isAbsolute, resolve } from "node:path";
import { builtIn } from "./bundle.js";
import { quickFiles } from "./quick-files.js";

const never = () => new Promise(() => undefined);

/** What one command has open or under way. The system would take it all back at the end of a real process. */
export class Resources {
  #underWay = new Set<Promise<unknown>>();
  #files = new Set<{ close(): Promise<void> }>();
  #servers = new Set<any>();
  #sockets = new Set<any>();
  /** The sockets that keep a process alive. */
  #awaited = new Set<unknown>();
  #watchers = new Set<any>();
  #contexts = new Set<AsyncLocalStorage<unknown>>();
  #locks = new Set<string>();
  #ended = false;

  constructor(
    readonly cwd: string,
    readonly onChange: () => void,
  ) {}

  get keepAlive() {
    const listens = [...this.#servers].some((server) => server.listening);
    return listens || this.#underWay.size > 0 || this.#awaited.size > 0;
  }

  async end() {
    this.#ended = true;
    for (const open of [...this.#servers, ...this.#watchers]) open.close();
    for (const socket of this.#sockets) socket.destroy();
    await Promise.allSettled(this.#underWay);
    await Promise.allSettled([...this.#files].map((file) => file.close()));
    // Each one that is in use slows every promise in the process.
    for (const context of this.#contexts) context.disable();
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
    const own = {
      ...quickFiles,
      open: async (...args) => {
        const file = await quickFiles.open(...args);
        this.#files.add(file.once("close", () => this.#files.delete(file)));
        return file;
      },
      rename: (from: string, to: string) => {
        if (to.endsWith(".lock") && from.startsWith(`${to}.`)) this.#locks.add(`${to}/${from.slice(to.length + 1)}`);
        return quickFiles.rename(from, this.#absolute(to));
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

  asyncHooks() {
    const contexts = this.#contexts;
    class Own extends AsyncLocalStorage<unknown> {
      constructor() {
        super();
        contexts.add(this);
      }
    }
    return { ...builtIn("node:async_hooks"), AsyncLocalStorage: Own };
  }

  /** node:net, node:tls, node:http or node:https. */
  network(name: string) {
    const real = builtIn(name);
    const keep = (socket) => {
      this.#sockets.add(socket.once("close", () => this.#sockets.delete(socket)));
      const [ref, unref] = [socket.ref, socket.unref];
      socket.ref = () => {
        if (!socket.destroyed) this.#awaited.add(socket);
        return ref.call(socket);
      };
      socket.unref = () => {
        this.#awaited.delete(socket);
        this.onChange();
        return unref.call(socket);
      };
      this.#awaited.add(socket.once("close", socket.unref));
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
