import { rm } from "node:fs/promises";
import { writeAtomic } from "../../../instance/files.js";
import type { Instance } from "../../../instance/instance.js";
import { resolveOptional } from "../../../secrets/reference.js";
import { registerSecret } from "../../../secrets/scrub.js";
import { storeSecret } from "../../../secrets/store.js";
import { cookieFor, digestOfCredential, newGuestSecret } from "./guest-secret.js";
import type { Guest, Link } from "./records.js";

const FRAGMENT = "#guest=";
const fileOf = ({ reference }: Link): string | undefined => /^file:(secrets\/[\w-]+)$/.exec(reference)?.[1];

/** Makes and stores a guest's link. A browser sends no fragment, so no provider's log or chat preview gets the secret. */
export async function makeLink(
  instance: Instance,
  url: string,
  { name, link }: Guest,
  warn: (warning: string) => void,
): Promise<Link> {
  const secret = newGuestSecret();
  registerSecret(secret);
  const reference = await storeSecret(instance, `link-${name}`, url + FRAGMENT + secret, warn);
  const digests = { secretDigest: digestOfCredential(secret), cookieDigest: digestOfCredential(cookieFor(secret)) };
  return { link, reference, ...digests };
}

/** Puts a share's new address into the links that are stored in files. Their secrets stay. */
export async function moveLinks(instance: Instance, links: readonly Link[], url: string): Promise<void> {
  for (const link of links) {
    const file = fileOf(link);
    const stored = file && (await resolveOptional(instance, link.reference, { secret: false }));
    if (!file || !stored || stored.startsWith(url + FRAGMENT)) continue;
    await writeAtomic(instance.path(file), url + stored.slice(stored.indexOf(FRAGMENT)));
  }
}

/** A link in Vault stays there, and opens nothing. */
export async function removeLinks(instance: Instance, links: readonly Link[]): Promise<void> {
  for (const file of links.map(fileOf)) if (file) await rm(instance.path(file), { force: true });
}
