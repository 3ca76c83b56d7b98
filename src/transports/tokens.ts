import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import { z } from "zod";
import { Failure } from "../errors.js";
import { readText, writeAtomic } from "../instance/files.js";
import type { Instance } from "../instance/instance.js";
import { withLock } from "../instance/lock.js";
import { recordStore } from "../instance/record-store.js";
import { registerSecret } from "../secrets/scrub.js";

const token = z.object({
  name: z.string(),
  /** Only the hash is kept. The tokens are random, so it needs no salt. */
  sha256: z.string().regex(/^[0-9a-f]{64}$/),
  readOnly: z.boolean().optional(),
  toolsets: z.array(z.string()).optional(),
  createdAt: z.string().optional(),
});

export type Token = z.output<typeof token>;

export const namedTokens = recordStore("tokens", token);

const DEFAULT_NAME = "default";
export const DEFAULT_TOKEN_FILE = "state/http-token";

const digest = (secret: string): Buffer => createHash("sha256").update(secret).digest();
const newSecret = (): string => `nw_${randomBytes(32).toString("base64url")}`;

/** The token with full access: the one given, or else one that is made once and kept, so pasted configs stay valid. */
export async function defaultToken(instance: Instance, given: string | undefined): Promise<string> {
  const path = instance.path(DEFAULT_TOKEN_FILE);
  const stored = async (): Promise<string> => {
    const existing = (await readText(path))?.text.trim();
    if (existing) return existing;
    const made = newSecret();
    await writeAtomic(path, made);
    return made;
  };
  const secret = given?.trim() || (await withLock(`${path}.lock`, stored));
  if (!/^[\x21-\x7e]+$/.test(secret)) {
    throw new Failure(
      "invalid_input",
      "The HTTP token has a space or a character outside ASCII, which a header cannot carry.",
    );
  }
  registerSecret(secret);
  return secret;
}

/** Returns the secret, which cannot be shown again. */
export async function addToken(
  instance: Instance,
  limits: Pick<Token, "name" | "readOnly" | "toolsets">,
): Promise<string> {
  if (limits.name === DEFAULT_NAME || (await namedTokens.read(instance, limits.name))) {
    throw new Failure(
      "conflict",
      `There is already a token named ${limits.name}.`,
      "Revoke it first, or choose another name.",
    );
  }
  const secret = newSecret();
  const sha256 = digest(secret).toString("hex");
  await namedTokens.write(instance, limits.name, { ...limits, sha256, createdAt: new Date().toISOString() });
  return secret;
}

/** Reads the tokens every time, so that removing one cuts its holder off at once. */
export async function authenticate(
  instance: Instance,
  defaultSecret: string,
  authorization: string | undefined,
): Promise<Token | undefined> {
  const presented = /^Bearer +(\S+)$/i.exec(authorization ?? "")?.[1];
  if (presented === undefined) return undefined;
  const known = [
    { name: DEFAULT_NAME, sha256: digest(defaultSecret).toString("hex") },
    ...(await namedTokens.all(instance)),
  ];
  const hash = digest(presented);
  const [found] = known.filter(({ sha256 }) => timingSafeEqual(hash, Buffer.from(sha256, "hex")));
  if (found) registerSecret(presented);
  return found;
}
