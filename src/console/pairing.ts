import { createHash, randomInt, timingSafeEqual } from "node:crypto";
import { z } from "zod";
import { Failure } from "../errors.js";
import type { Instance } from "../instance/instance.js";
import { withLock } from "../instance/lock.js";
import { recordStore } from "../instance/record-store.js";

export const CODE_MINUTES = 5;
const GUESSES = 5;
/** Crockford's base 32, which leaves out the letters that look like digits. */
const ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ";

/** The command that makes a code and the server that takes it are different processes. There is one code at a time. */
const pairing = recordStore(
  "pairing",
  z.object({
    sha256: z.string().regex(/^[0-9a-f]{64}$/),
    expiresAt: z.iso.datetime(),
    guessesLeft: z.int(),
    name: z.string().optional(),
    remember: z.boolean().optional(),
  }),
);

/** Forgives what retyping does to a code: case, width, spaces, dashes and look-alikes. */
function digestOf(code: string): Buffer {
  const plain = code
    .normalize("NFKC")
    .toUpperCase()
    .replace(/[\s\p{Pd}]/gu, "")
    .replaceAll("O", "0")
    .replace(/[IL]/g, "1");
  return createHash("sha256").update(plain).digest();
}

function inTurn<T>(instance: Instance, work: () => Promise<T>): Promise<T> {
  return withLock(instance.path("state", "pairing.lock"), work);
}

/** What whoever makes a code decides for the browser that uses it. */
export interface Invitation {
  /** The person, for the journal. */
  name?: string;
  remember?: boolean;
}

/** Makes a code of 60 bits, in place of any earlier one. */
export async function newPairingCode(
  instance: Instance,
  invitation: Invitation = {},
): Promise<{ code: string; expiresAt: string }> {
  const group = (): string => Array.from({ length: 4 }, () => ALPHABET[randomInt(ALPHABET.length)]).join("");
  const code = [group(), group(), group()].join("-");
  const expiresAt = new Date(Date.now() + CODE_MINUTES * 60_000).toISOString();
  const record = { sha256: digestOf(code).toString("hex"), expiresAt, guessesLeft: GUESSES, ...invitation };
  await inTurn(instance, () => pairing.write(instance, "code", record));
  return { code, expiresAt };
}

async function spend(instance: Instance, code: string): Promise<Invitation | undefined> {
  const open = await pairing.read(instance, "code");
  if (!open) return undefined;
  const right = timingSafeEqual(digestOf(code), Buffer.from(open.sha256, "hex"));
  const expired = Date.parse(open.expiresAt) <= Date.now();
  if (right || expired || open.guessesLeft <= 1) await pairing.remove(instance, "code");
  else await pairing.write(instance, "code", { ...open, guessesLeft: open.guessesLeft - 1 });
  return right && !expired ? { name: open.name, remember: open.remember } : undefined;
}

/** Uses the code up. Every failure reads the same, so that a stranger does not learn whether a code is open. */
export async function redeemPairingCode(instance: Instance, code: string): Promise<Invitation> {
  const invitation = await inTurn(instance, () => spend(instance, code));
  if (invitation) return invitation;
  throw new Failure(
    "denied",
    "That code is wrong, used or expired.",
    `A code works once, for ${CODE_MINUTES} minutes, and ends after ${GUESSES} wrong tries. "netwright console" prints a new one.`,
  );
}
