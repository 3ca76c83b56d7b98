import type { Instance } from "../../instance/instance.js";
import { guestRecords, shareRecords, visitRecords } from "../../systems/proxy/shares/records.js";
import type { ShareStatus } from "../../systems/proxy/shares/status.js";
import type { Visit } from "../engine.js";
import { LiveShare } from "./live-share.js";

/** The shares of the running gateway. They need neither services.yaml nor the engine, so a fault in those spares them. */
export class Shares {
  readonly #live = new Map<string, LiveShare>();
  readonly #record: (visit: Visit) => void;

  constructor(record: (visit: Visit) => void) {
    this.#record = record;
  }

  /** Serves what is stored now. A share whose lease has ended, or whose record is damaged, is closed. */
  async sync(instance: Instance, endedLeases: readonly string[]): Promise<void> {
    const stored = shareRecords.scan(instance).records;
    const wanted = stored.filter(({ changeId = "", paused }) => !paused && !endedLeases.includes(changeId));
    for (const [name, live] of this.#live) {
      if (wanted.some((share) => share.name === name && live.serves(share))) continue;
      this.#live.delete(name);
      await live.close();
      if (!stored.some((share) => live.serves(share))) await visitRecords.remove(instance, name).catch(() => undefined);
    }
    if (wanted.length === 0) return;
    const guests = new Map(guestRecords.scan(instance).records.map((record) => [record.name, record]));
    for (const share of wanted) {
      const live = this.#live.get(share.name) ?? (await LiveShare.create(instance, share, this.#record));
      this.#live.set(share.name, live);
      await live.update(instance, share, guests.get(share.name));
    }
  }

  statuses(): Promise<ShareStatus[]> {
    return Promise.all([...this.#live.values()].map((live) => live.status()));
  }

  async close(): Promise<void> {
    await Promise.all([...this.#live.values()].map((live) => live.close()));
    this.#live.clear();
  }
}
