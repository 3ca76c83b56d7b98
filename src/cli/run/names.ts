import { readFile, stat } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { Failure } from "../../errors.js";
import { normalizeHost } from "../../formats/address.js";
import { hasLocalEnding, serviceHost } from "../../systems/proxy/service.js";

export interface Checkout {
  root: string;
  /** For a linked worktree: the folder of the repository that it belongs to. */
  repository?: string;
}

/** The git worktree that holds a folder. It is read from `.git`, so git need not be installed. */
export async function checkoutOf(folder: string): Promise<Checkout | undefined> {
  const marker = join(folder, ".git");
  const found = await stat(marker).catch(() => undefined);
  if (!found) return dirname(folder) === folder ? undefined : checkoutOf(dirname(folder));
  const text = found.isFile() ? await readFile(marker, "utf8") : "";
  // A submodule has such a file too, which leads to "modules".
  const common = /^gitdir: *(.+)[\\/]worktrees[\\/][^\\/\n]+$/m.exec(text)?.[1];
  return { root: folder, repository: common && resolve(folder, common).replace(/[\\/]?\.git$/, "") };
}

/** One label of a host name. */
function labelOf(text: string, fallback: string): string {
  const words = text.toLowerCase().match(/[\p{L}\p{M}\p{N}]+/gu) ?? [];
  return normalizeHost(words.join("-")).slice(0, 63).replace(/-+$/, "") || fallback;
}

export function hostFor(name: string): string {
  const host = serviceHost.safeParse(name).data;
  if (host === undefined || host.startsWith("*")) {
    throw new Failure("invalid_input", `"${name}" cannot be a host name.`, "Use letters, digits and hyphens.");
  }
  return hasLocalEnding(host) ? host : `${host}.localhost`;
}

export function withWorktree(host: string, { root }: Checkout): string {
  return `${labelOf(basename(root), "worktree")}.${host}`;
}

/** "shop.localhost", and in the linked worktree "fix-cart", "fix-cart.shop.localhost". */
export function projectHost(folder: string, packageName: string | undefined, checkout: Checkout | undefined): string {
  const home = (checkout?.root === folder && checkout.repository) || folder;
  const host = `${labelOf(packageName?.replace(/^@[^/]*\//, "") || basename(home), "app")}.localhost`;
  return checkout?.repository ? withWorktree(host, checkout) : host;
}
