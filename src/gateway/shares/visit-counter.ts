import { messageOf } from "../../errors.js";
import type { Instance } from "../../instance/instance.js";
import { logLine } from "../../secrets/scrub.js";
import { type Share, visitRecords, type Visits } from "../../systems/proxy/shares/records.js";

const SAVE_MS = 1000;

/** Counts a share's requests, and saves the counts within a second. A disk that is full never holds up a guest. */
export class VisitCounter {
  readonly #instance: Instance;
  readonly #share: Share;
  readonly #byLink: Map<number, { visits: number; at: number }>;
  #visits: number;
  #refused: number;
  #timer: NodeJS.Timeout | undefined;
  #saving = Promise.resolve();

  private constructor(instance: Instance, share: Share, earlier: Visits | undefined) {
    this.#instance = instance;
    this.#share = share;
    this.#visits = earlier?.visits ?? 0;
    this.#refused = earlier?.refused ?? 0;
    this.#byLink = new Map(
      earlier?.byLink.map(({ link, visits, lastVisit = "" }) => [link, { visits, at: Date.parse(lastVisit) || 0 }]),
    );
  }

  static async open(instance: Instance, share: Share): Promise<VisitCounter> {
    const stored = await visitRecords.find(instance, share.name);
    // An earlier share may have had this name.
    return new VisitCounter(instance, share, stored?.changeId === share.changeId ? stored : undefined);
  }

  /** A public share's visitors have no link. */
  addVisit(link: number | undefined, at: number): void {
    this.#visits++;
    this.#saveSoon();
    if (link === undefined) return;
    const tally = this.#byLink.get(link);
    if (!tally) return void this.#byLink.set(link, { visits: 1, at });
    tally.visits++;
    tally.at = at;
  }

  addRefused(count: 1 | -1): void {
    this.#refused += count;
    this.#saveSoon();
  }

  #saveSoon(): void {
    this.#timer ??= setTimeout(() => void this.save(), SAVE_MS);
  }

  save(): Promise<void> {
    if (!this.#timer) return this.#saving;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const { name, changeId } = this.#share;
    const byLink = [...this.#byLink].map(([link, { visits, at }]) => ({
      link,
      visits,
      lastVisit: new Date(at).toISOString(),
    }));
    const record = { changeId, visits: this.#visits, refused: this.#refused, byLink };
    this.#saving = this.#saving
      .then(() => visitRecords.write(this.#instance, name, record))
      .catch((error: unknown) => logLine(`The visits of ${name} could not be saved: ${messageOf(error)}`));
    return this.#saving;
  }
}
