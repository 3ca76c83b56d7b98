// Preloaded into a netwright process, this strikes at its Nth change to the disk: FAULT=kill:7 or FAULT=ENOSPC:7.
// A struck write gets half its bytes out first. A full disk stays full.
// FAULT=kill:1:write counts only writes in place.
import syncFs from "node:fs";
import fs from "node:fs/promises";
import { syncBuiltinESMExports } from "node:module";

const [fault, at, only] = process.env.FAULT.split(":");
let count = 0;

function watch(owner, name, { needsSpace, writes }) {
  if (only && name !== only) return;
  const original = owner[name];
  owner[name] = async function (...args) {
    count++;
    if (count < Number(at) || (fault !== "kill" && !needsSpace)) return original.apply(this, args);
    if (writes) await original.call(this, args[0].slice(0, args[0].length / 2), ...args.slice(1));
    if (fault === "kill") process.kill(process.pid, "SIGKILL");
    throw Object.assign(new Error(`${fault}: no space left on device, ${name}`), { code: fault, syscall: name });
  };
}

const handle = await fs.open(import.meta.filename);
const fileHandle = Object.getPrototypeOf(handle);
await handle.close();
for (const name of ["writeFile", "appendFile", "write"]) watch(fileHandle, name, { needsSpace: true, writes: true });
watch(fileHandle, "truncate", {});
for (const name of ["rename", "rm"]) watch(fs, name, {});
const { ftruncateSync } = syncFs;
syncFs.ftruncateSync = (...args) => {
  if (!only && ++count >= Number(at) && fault === "kill") process.kill(process.pid, "SIGKILL");
  return ftruncateSync(...args);
};
syncBuiltinESMExports();
