import { Failure, messageOf } from "../../errors.js";
import { sameData, valueAt } from "../../formats/data.js";
import type { Instance } from "../../instance/instance.js";
import { logLine } from "../scrub.js";
import { type Fields, KeyValueStore } from "./kv.js";
import { parseReference } from "./path.js";
import { VaultSession } from "./session.js";
import { type VaultSettings, vaultSettings } from "./settings.js";

const KEEP_MS = 60_000;

/** True reads the secret again, and uses the last value if Vault is down. With "only", that is an error. */
export type Freshness = boolean | "only";

/** Reads and stores the secrets of one instance. Nothing is sent before the first of them is asked for. */
export class Vault {
  readonly settings: VaultSettings;
  readonly session: VaultSession;
  readonly kv: KeyValueStore;
  readonly #read = new Map<string, { fields: Fields | undefined; at: number }>();
  readonly #reading = new Map<string, Promise<Fields | undefined>>();
  #warned = false;

  constructor(instance: Instance, settings: VaultSettings) {
    this.settings = settings;
    this.session = new VaultSession(instance, settings);
    this.kv = new KeyValueStore(this.session);
  }

  /** Undefined when the secret or its key is absent. */
  async find(reference: string, fresh: Freshness): Promise<string | undefined> {
    const { path, key } = parseReference(reference);
    const value = valueAt(await this.#fields(path, fresh), [key]) ?? "";
    return (typeof value === "string" ? value.trim() : JSON.stringify(value)) || undefined;
  }

  async require(reference: string, fresh: Freshness): Promise<string> {
    const value = await this.find(reference, fresh);
    if (value !== undefined) return value;
    const { path, key } = parseReference(reference);
    const fields = this.#read.get(path)?.fields;
    // Whoever is told of a missing secret adds it and tries again at once.
    this.#read.delete(path);
    if (fields) {
      const hint = `Its keys are: ${Object.keys(fields).join(", ")}.`;
      throw new Failure("not_configured", `The Vault secret ${path} has no value for "${key}".`, hint);
    }
    const hint = path.includes("/data/")
      ? 'Leave "/data" out of the reference, as in "vault kv get".'
      : `Store it with "vault kv put ${path} ${key}=…", or correct the reference.`;
    throw new Failure("not_configured", `Vault has no secret at ${path}.`, hint);
  }

  /** Writes below `storePath` and returns the reference. */
  async store(name: string, value: string): Promise<string> {
    const path = `${this.settings.storePath}/${name}`;
    await this.kv.create(path, { value });
    return `vault:${path}#value`;
  }

  async #fields(path: string, fresh: Freshness): Promise<Fields | undefined> {
    const known = this.#read.get(path);
    if (known && !fresh && Date.now() - known.at < KEEP_MS) return known.fields;
    const reading = this.#reading.get(path) ?? this.#fetch(path).finally(() => this.#reading.delete(path));
    this.#reading.set(path, reading);
    try {
      return await reading;
    } catch (error) {
      // An outage of Vault need not take down a system whose credential still works.
      if (fresh === "only" || !known?.fields || !(error instanceof Failure) || error.code !== "unavailable")
        throw error;
      known.at = Date.now();
      return known.fields;
    }
  }

  async #fetch(path: string): Promise<Fields | undefined> {
    try {
      const fields = await this.kv.read(path);
      this.#read.set(path, { fields, at: Date.now() });
      this.#warned = false;
      return fields;
    } catch (error) {
      if (!this.#warned) logLine(`Warning: ${messageOf(error)} Only what needs a secret from Vault is affected.`);
      this.#warned = true;
      // Without the status, which a caller would take for that of its own API.
      throw error instanceof Failure ? new Failure(error.code, error.message, error.hint) : error;
    }
  }
}

const vaults = new Map<string, Vault>();

/** The login outlives edits to other sections of netwright.yaml: a secret id may be good for one use only. */
export function vaultOf(instance: Instance): Vault {
  const settings = vaultSettings(instance);
  const known = vaults.get(instance.dir);
  if (known && sameData(known.settings, settings)) return known;
  void known?.session.close();
  const vault = new Vault(instance, settings);
  vaults.set(instance.dir, vault);
  return vault;
}
