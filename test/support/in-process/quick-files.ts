import * as fs from "node:fs";
import * as fsPromises from "node:fs/promises";
import { setImmediate as nextTurn } from "node:timers/promises";

// Handing a file operation to Node's thread pool costs several times what the operation does. These do it on the
// main thread in a later turn, so that other work still gets in between any two of them.

const NAMES = "access chmod chown lstat mkdir readdir readFile readlink rename rm rmdir stat unlink utimes writeFile";

const later =
  (work: (...args) => unknown) =>
  async (...args) => {
    await nextTurn();
    return work(...args);
  };

async function open(path: string, flags?: string | number, mode?: number) {
  const file = await fsPromises.open(path, flags, mode);
  const withFile = (work) => later((...args) => work(file.fd, ...args));
  return Object.assign(file, {
    stat: withFile(fs.fstatSync),
    chmod: withFile(fs.fchmodSync),
    writeFile: withFile(fs.writeFileSync),
    appendFile: withFile(fs.writeFileSync),
    // Only a power cut could tell.
    sync: nextTurn,
    datasync: nextTurn,
  });
}

/** In place of node:fs/promises. */
export const quickFiles = {
  ...fsPromises,
  ...Object.fromEntries(NAMES.split(" ").map((name) => [name, later(fs[`${name}Sync`])])),
  realpath: later(fs.realpathSync.native),
  open,
};
