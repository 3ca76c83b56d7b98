import { Failure, toFailure } from "../../errors.js";
import { inFlight } from "../recovery/in-flight.js";
import type { WriteContext } from "../write-context.js";
import { askWhetherClosed, notSeenClosed } from "./ask-closed.js";
import { type Inspection, inspect, labelOf } from "./inspect.js";
import { type Lease, type LeasedObject, digestsOf, objectDigest } from "./store.js";
import { storeTimelines, timelineOf, asEnded } from "./timeline-store.js";
import { stateAt } from "./timeline.js";
import { writeEnd, type EndTerms } from "./write-end.js";

// Ends the objects that one lease has in one system. An object leaves the lease only when the running system shows it
// closed. Until then its part stays, apart from the timeline, and remembers what was to be written.

const WATCH_MS = 120_000;

/** What became of the objects of one system. Those in `remaining` stay in the lease, as given there. */
export interface Ending {
  remaining: LeasedObject[];
  problems: Failure[];
  /** The last change that was written. */
  endedBy?: string;
  /** What its system said of that, such as that open connections last. */
  warnings?: string[];
}

class ObjectEnder {
  readonly ending: Ending = { remaining: [], problems: [] };
  readonly #context: WriteContext;
  readonly #lease: Lease;

  constructor(context: WriteContext, lease: Lease) {
    this.#context = context;
    this.#lease = lease;
  }

  stays(part: LeasedObject, problem: unknown): void {
    this.ending.remaining.push({ ...part, watchUntil: undefined });
    this.ending.problems.push(toFailure(problem));
  }

  /**
   * Takes the lease's layer off an object that needs no write. Returns false, and the part stays, while another change
   * to the object is unsettled: its rollback would put the leased state back.
   */
  async dropLayer(found: Inspection): Promise<boolean> {
    const { change, part } = found;
    const unsettled = change && (await this.#unsettledChangeTo(part));
    if (unsettled)
      this.stays(part, new Failure("conflict", `${labelOf(found)} waits for the outcome of change ${unsettled}.`));
    else if (change) await storeTimelines(this.#context, [change], [], this.#lease.changeId);
    return !unsettled;
  }

  async #unsettledChangeTo(part: LeasedObject): Promise<string | undefined> {
    const digests = digestsOf(part);
    const others = (await inFlight.all(this.#context.instance)).filter(
      ({ changeId, closing }) => !closing && changeId !== this.#lease.changeId,
    );
    return others.find(({ steps }) => steps.some((step) => digests.includes(objectDigest(step))))?.changeId;
  }

  async confirmClosed(found: Inspection, justWritten: boolean): Promise<void> {
    if (!(await this.dropLayer(found))) return;
    const part = asEnded(found.part, found.closing);
    const step = { ...found.closing, after: stateAt(found.current, found.closing.ref) };
    // A file that someone else has changed is never loaded for them: it may be empty because it is being saved.
    const seen = await askWhetherClosed(this.#context, step, justWritten ? undefined : part.activations);
    part.activations = seen.activations ?? part.activations;
    const { wasLive } = this.#lease;
    // Where the change itself could never be verified, the stored state is all there is to go by.
    if (!seen.live && !seen.stopped && !(seen.unverified && !wasLive)) {
      this.stays(part, notSeenClosed(labelOf(found), seen));
    } else if (part.activations === undefined && (found.kind.type === "file" || !wasLive)) {
      this.ending.remaining.push({ ...part, watchUntil: Date.now() + WATCH_MS });
    }
  }

  /** Writes the end of all of them as one change. If that fails, each is tried by itself. */
  async write(objects: readonly Inspection[], terms: EndTerms): Promise<void> {
    const { ending } = this;
    const stage = ending.problems.length === 0 ? terms.stage : "close";
    const written = await writeEnd(this.#context, this.#lease, objects, { ...terms, stage }).catch(toFailure);
    if (written instanceof Failure) {
      // When the system itself is down, trying each object would only multiply the wait.
      if (objects.length === 1 || written.code === "unavailable")
        return objects.forEach(({ part }) => this.stays(part, written));
      for (const one of objects.toReversed()) await this.write([one], terms);
      return;
    }
    ending.endedBy = written.changeId;
    ending.warnings = [...(ending.warnings ?? []), ...(written.warnings ?? [])];
    const unwritten: Inspection[] = [];
    for (const each of written.live ? [] : objects) {
      const { changeId } = this.#lease;
      const isWritten = !(await timelineOf(this.#context.instance, changeId, each.part));
      const part = isWritten ? asEnded(each.part, written.asWritten(each.closing)) : each.part;
      const found = await inspect(this.#context, changeId, { ...part, watchUntil: undefined, activations: 1 });
      if (found.standing === "restored") await this.confirmClosed(found, true);
      else if (objects.length > 1) unwritten.push(found);
      else
        this.stays(
          part,
          new Failure("upstream_error", `The write was accepted, but ${labelOf(found)} is still there.`),
        );
    }
    for (const one of unwritten.toReversed()) await this.write([one], terms);
  }
}

/**
 * Ends some objects of a lease, each by itself: one that cannot be ended holds up no other. The caller holds `locks`.
 */
export async function endObjects(
  context: WriteContext,
  lease: Lease,
  parts: readonly LeasedObject[],
  terms: EndTerms,
): Promise<Ending> {
  const ender = new ObjectEnder(context, lease);
  const toWrite: Inspection[] = [];
  for (const part of parts) {
    const found = await inspect(context, lease.changeId, part).catch(toFailure);
    if (!(found instanceof Failure) && found.steps.length > 0) toWrite.push(found);
    else if (part.watchUntil !== undefined) {
      if (Date.now() < part.watchUntil) ender.ending.remaining.push(part);
    } else if (found instanceof Failure) ender.stays(part, found);
    else if (found.standing === "leased") await ender.dropLayer(found);
    else if (found.standing === "restored") await ender.confirmClosed(found, false);
    else
      ender.stays(
        part,
        new Failure("conflict", `${labelOf(found)} has been edited outside netwright, so it was left in place.`),
      );
  }
  if (toWrite.length > 0) await ender.write(toWrite, terms);
  return ender.ending;
}
