import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join, resolve } from "node:path";
import { Script } from "node:vm";

export const BIN = resolve(import.meta.dirname, "../../../dist/netwright.js");

const folder = join(dirname(BIN), "chunks");
export const builtIn = createRequire(BIN);
const compiled = new Map<string, (globals: object) => (chunk: object, load: unknown, folder: string) => void>();

/** undici compiles its HTTP parser each time that it is loaded. */
const wasmModules = new Map<string, WebAssembly.Module>();
const wasm = Object.create(WebAssembly, {
  Module: {
    value: function Module(bytes: Buffer) {
      const key = bytes.toString("latin1");
      if (!wasmModules.has(key)) wasmModules.set(key, new WebAssembly.Module(bytes));
      return wasmModules.get(key);
    },
  },
});

/** A global object that keeps what libraries leave on it (undici's dispatcher, zod's registry) to itself. */
function ownGlobal(globals: object) {
  const isShared = (key: string | symbol) => typeof key === "string" && !key.startsWith("__");
  return new Proxy({ ...globals }, { get: (own, key) => (key in own || !isShared(key) ? own[key] : globalThis[key]) });
}

/**
 * Runs the built bundle as src/cli/launcher.ts does, with these globals and built-in modules in place of Node's.
 * A chunk is compiled once and run again for each call, so no module's state is shared between two calls.
 */
export function runBundle(replaced: object, modules: Record<string, () => unknown>): { finished: Promise<void> } {
  // zod would compile each schema anew for every run.
  const global = ownGlobal({ ...replaced, __zod_globalConfig: { jitless: true } });
  const globals = { ...replaced, WebAssembly: wasm, global, globalThis: global };
  const loaded = new Map<string, { exports: any }>();
  function load(request: string) {
    const name = request.replace(/^node:/, "");
    const known = loaded.get(name);
    if (known) return known.exports;
    const chunk = { exports: {} };
    loaded.set(name, chunk);
    if (!name.startsWith("./")) return (chunk.exports = modules[name]?.() ?? builtIn(request));
    if (!compiled.has(name)) {
      const filename = join(folder, name);
      const source = `(({${Object.keys(globals).join()}}) => ${readFileSync(filename, "utf8")})`;
      compiled.set(name, new Script(source, { filename }).runInThisContext());
    }
    compiled.get(name)(globals)(chunk, load, folder);
    return chunk.exports;
  }
  return load("./main.js");
}
