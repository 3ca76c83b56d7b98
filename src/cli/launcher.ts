#!/usr/bin/env node
// The command itself. It loads the bundle's chunks with the bytecode that the build saved, which Node 20 does not do
// by itself. V8 ignores bytecode from another version, and compiles as usual.
import { closeSync, openSync, readFileSync, readSync, statSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { Script } from "node:vm";

const folder = join(import.meta.dirname, "chunks");
const requireBuiltIn = createRequire(join(folder, "main.js"));
const loaded = new Map<string, { exports: unknown; script: Script }>();

let readBuffer = Buffer.alloc(0);

/** V8 copies the bytecode at once, so one buffer serves every chunk. One for each would cost most of a megabyte. */
function bytecodeOf(filename: string): Buffer | undefined {
  const size = statSync(`${filename}.cache`, { throwIfNoEntry: false })?.size;
  if (!size) return undefined;
  if (size > readBuffer.length) readBuffer = Buffer.allocUnsafeSlow(Math.max(size, 2 ** 20));
  const file = openSync(`${filename}.cache`, "r");
  const length = readSync(file, readBuffer, 0, size, 0);
  closeSync(file);
  return readBuffer.subarray(0, length);
}

function load(name: string): unknown {
  if (!name.startsWith("./")) return requireBuiltIn(name);
  const filename = join(folder, name);
  const known = loaded.get(filename);
  if (known) return known.exports;
  const cachedData = bytecodeOf(filename);
  const chunk = { exports: {}, script: new Script(readFileSync(filename, "utf8"), { filename, cachedData }) };
  loaded.set(filename, chunk);
  chunk.script.runInThisContext()(chunk, load, folder);
  return chunk.exports;
}

// Saved at the end of a run, it includes the functions that were compiled on first call.
if (process.env.NETWRIGHT_BUILD_SAVES_BYTECODE) {
  process.once("exit", () => {
    for (const [filename, { script }] of loaded) writeFileSync(`${filename}.cache`, script.createCachedData());
  });
}

load("./main.js");
