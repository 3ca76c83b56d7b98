import { realpath } from "node:fs/promises";
import { isAbsolute, relative, resolve } from "node:path";
import { Failure } from "../../errors.js";

const real = (path: string): Promise<string> => realpath(path).catch(() => resolve(path));

function holds(folder: string, path: string): boolean {
  const fromFolder = relative(folder, path);
  return !/^\.\.([\\/]|$)/.test(fromFolder) && !isAbsolute(fromFolder);
}

/** The real path of what a new route serves, unless that lies in or around one of the `secret` paths. */
export async function checkServedPath(path: string, secret: readonly string[]): Promise<string> {
  const served = await real(path);
  for (const each of secret) {
    const kept = await real(each);
    if (holds(served, kept) || holds(kept, served)) {
      throw new Failure(
        "denied",
        `Serving ${path} would publish ${each}.`,
        "No setting allows that. Serve another folder.",
      );
    }
  }
  return served;
}
