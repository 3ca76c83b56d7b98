// The browsers that are signed in. One lives in the server's memory for twelve hours, unless its owner has it remembered.
// Then the hash of its secret is stored, and is read at every request, so that signing it out takes effect at once.

import { randomBytes } from "node:crypto";
import { z } from "zod";
import { digestOf } from "../formats/digest.js";
import type { Instance } from "../instance/instance.js";
import { recordStore } from "../instance/record-store.js";

const SESSION_MS = 12 * 3_600_000;
export const REMEMBERED_DAYS = 30;

const browser = z.object({
  /** The first digits of the hash. */
  id: z.string(),
  name: z.string().optional(),
  /** "Safari on iPhone" */
  device: z.string(),
  address: z.string().optional(),
  pairedAt: z.iso.datetime(),
  expiresAt: z.iso.datetime(),
  remembered: z.boolean(),
});

export type Browser = z.output<typeof browser>;

const remembered = recordStore("browsers", browser.extend({ sha256: z.string() }));

const ID_DIGITS = 12;
const inTime = ({ expiresAt }: Browser): boolean => Date.parse(expiresAt) > Date.now();
const fromNow = (ms: number): string => new Date(Date.now() + ms).toISOString();

/** Enough of a User-Agent to tell one's own devices apart. Each also names those that it descends from. */
export function deviceOf(userAgent = ""): string {
  const programs = { Edg: "Edge", "Firefox|FxiOS": "Firefox", "Chrome|CriOS": "Chrome", Safari: "Safari" };
  const program = Object.entries(programs).find(([mark]) => new RegExp(mark).test(userAgent))?.[1] ?? "A browser";
  const system = ["iPhone", "iPad", "Android", "Windows", "Mac", "Linux"].find((name) => userAgent.includes(name));
  return system ? `${program} on ${system}` : program;
}

/** Oldest first. */
export async function rememberedBrowsers(instance: Instance): Promise<Browser[]> {
  const current = (await remembered.all(instance)).filter(inTime).map((each) => browser.parse(each));
  return current.toSorted((a, b) => a.pairedAt.localeCompare(b.pairedAt));
}

export const forgetBrowser = (instance: Instance, id: string): Promise<void> => remembered.remove(instance, id);

export class PairedBrowsers {
  readonly #instance: Instance;
  /** By the hash of their secret. */
  readonly #unremembered = new Map<string, Browser>();

  /** Only the instance's paths are used, so that nobody is signed out by a mistake in the settings. */
  constructor(instance: Instance) {
    this.#instance = instance;
  }

  /** Returns the session's secret. */
  add(details: Pick<Browser, "name" | "device" | "address">): string {
    for (const [sha256, each] of this.#unremembered) if (!inTime(each)) this.#unremembered.delete(sha256);
    const session = randomBytes(32).toString("base64url");
    const times = { pairedAt: fromNow(0), expiresAt: fromNow(SESSION_MS) };
    this.#unremembered.set(digestOf(session), {
      id: digestOf(session, ID_DIGITS),
      ...details,
      ...times,
      remembered: false,
    });
    return session;
  }

  async find(session: string): Promise<Browser | undefined> {
    const sha256 = digestOf(session);
    const stored = await remembered.find(this.#instance, digestOf(session, ID_DIGITS));
    const found = stored?.sha256 === sha256 ? browser.parse(stored) : this.#unremembered.get(sha256);
    return found && inTime(found) ? found : undefined;
  }

  async remember(session: string): Promise<void> {
    const sha256 = digestOf(session);
    const found = this.#unremembered.get(sha256);
    if (!found) return;
    for (const each of await remembered.all(this.#instance))
      if (!inTime(each)) await forgetBrowser(this.#instance, each.id);
    const expiresAt = fromNow(REMEMBERED_DAYS * 86_400_000);
    await remembered.write(this.#instance, found.id, { ...found, sha256, expiresAt, remembered: true });
    this.#unremembered.delete(sha256);
  }

  async list(): Promise<Browser[]> {
    return [...(await rememberedBrowsers(this.#instance)), ...[...this.#unremembered.values()].filter(inTime)];
  }

  async signOut(id: string): Promise<void> {
    for (const [sha256, each] of this.#unremembered) if (each.id === id) this.#unremembered.delete(sha256);
    await forgetBrowser(this.#instance, id);
  }
}
