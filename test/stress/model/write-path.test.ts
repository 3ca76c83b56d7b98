import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { killSwitch, newWorld } from "./world.js";

// Every write with a ttl puts a mark on its objects, which later edits and renames carry along. The model knows only
// by when each mark must be gone, and what each acknowledged write has left.

const [RUNS, STEPS] = [Number(process.env.NETWRIGHT_MODEL_RUNS ?? 100), 100];
const FIRST_SEED = Number(process.env.NETWRIGHT_MODEL_SEED ?? 1);
const [SECOND, MINUTE] = [1000, 60_000];
const NAMES = ["file1", "file2", "file3", "api1", "api2", "api3"];

class Model {
  log = [];
  counts = {};
  /** By mark. */
  deadlines = new Map();
  /** By name: the state that must be there, until a lease may take it away. */
  expected = new Map();
  changes = [];
  serial = 0;

  constructor(world, fuse, seed) {
    const numbers = fc.sample(fc.noBias(fc.nat(2 ** 20)), { seed, numRuns: STEPS * 30 });
    Object.assign(this, { world, fuse, below: (bound) => numbers.pop() % bound });
  }

  pick = (list) => list[this.below(list.length)];
  count = (what) => (this.counts[what] = (this.counts[what] ?? 0) + 1);
  pass = (ms) => vi.setSystemTime(Date.now() + ms);

  /** Runs a call with a fault now and then. Undefined unless it was acknowledged. */
  async attempt(label, call) {
    const { world, fuse } = this;
    const fault = this.pick(["kill", "kill", "loses its reply", "lands late", "is lost", ...Array(9).fill(undefined)]);
    if (fault === "kill") fuse.left = 1 + this.below(16);
    else world.nextFault = fault;
    const result = await call().catch((error) => ({ error: error.message }));
    const killed = fuse.blown;
    if (killed || (fault && fault !== "kill" && !world.nextFault)) this.count(fault);
    this.log.push(
      `${label} ${killed || fault !== "kill" ? (fault ?? "") : ""} -> ${result?.error ?? result?.changeId ?? ""}`,
    );
    Object.assign(fuse, { left: Infinity, blown: false });
    world.nextFault = undefined;
    return killed || result?.error ? undefined : result;
  }

  async acknowledge(names, result) {
    for (const name of names) {
      const until = await this.world.firstEndOn(name);
      if (result?.applied) this.expected.set(name, { state: this.world.stored.get(name), until });
      else if (!result) this.expected.delete(name);
    }
    if (result?.applied) this.count("acknowledged");
  }

  async write() {
    const { stored } = this.world;
    const ttlMs = this.below(2) ? (1 + this.below(20)) * MINUTE : undefined;
    const mark = ttlMs && `m${++this.serial}`;
    const free = [...NAMES];
    const take = (names) => free.splice(free.indexOf(this.pick(names)), 1)[0];
    const writes = Array.from({ length: this.pick([1, 1, 2, 3]) }, () => {
      const name = take(free);
      const old = stored.get(name);
      const next = { n: ++this.serial, marks: [...(old?.marks ?? []), ...(mark ? [mark] : [])] };
      const vacant = free.filter((other) => other[0] === name[0] && !stored.has(other));
      const verb = old ? this.pick(["edit", "edit", "rename", "delete"]) : "edit";
      if (verb !== "rename" || vacant.length === 0) return { [name]: verb === "delete" ? null : next };
      this.count("rename");
      return { [name]: null, [take(vacant)]: next };
    });
    if (mark) this.deadlines.set(mark, Date.now() + ttlMs);
    const names = writes.flatMap(Object.keys);
    const result = await this.attempt(`write ${JSON.stringify(writes)} ttl ${ttlMs}`, () =>
      this.world.write(writes, { ttlMs }),
    );
    await this.acknowledge(names, result);
    if (!result?.applied) return;
    for (const [name, state] of writes.flatMap(Object.entries)) expect(stored.get(name) ?? null).toEqual(state);
    this.changes.push({ changeId: result.changeId, mark });
  }

  async undo() {
    const { changeId } = this.pick(this.changes.slice(-4)) ?? {};
    const preview = changeId && (await this.world.undo(changeId, { dryRun: true }).catch(() => undefined));
    if (!preview?.dryRun) return;
    // Whoever brings back what has had its time is told so, and means it.
    if (preview.warnings?.some((warning) => warning.includes("for good")))
      for (const [mark] of preview.diff.matchAll(/\bm\d+/g)) this.deadlines.delete(mark);
    const result = await this.attempt(`undo ${changeId}`, () => this.world.undo(changeId));
    await this.acknowledge(
      NAMES.filter((name) => preview.diff.includes(name)),
      result,
    );
    if (!result?.applied) return;
    this.changes.push({ changeId: result.changeId });
    this.count("undo");
  }

  async prolong() {
    const { changeId, mark } = this.pick(this.changes.filter((change) => change.mark).slice(-4)) ?? {};
    if (!changeId) return;
    const args = this.below(2) ? { keep: true } : { ttl: "30m" };
    const earlier = this.deadlines.get(mark) ?? Infinity;
    const later = Math.max(earlier, args.keep ? Infinity : Date.now() + 30 * MINUTE);
    if (!(await this.world.updateLease({ changeId, ...args, dryRun: true }).catch(() => undefined))) return;
    this.deadlines.set(mark, later);
    const result = await this.attempt(`prolong ${changeId} ${JSON.stringify(args)}`, () =>
      this.world.updateLease({ changeId, ...args }),
    );
    if (result) this.count("prolonged");
  }

  async editByHand() {
    const name = this.pick(NAMES);
    const old = this.world.stored.get(name);
    if (!old) return;
    const state = this.below(3) ? { ...old, n: ++this.serial } : undefined;
    this.world.byHand(name, state);
    if (state) this.expected.set(name, { state, until: await this.world.firstEndOn(name, true) });
    else this.expected.delete(name);
    this.log.push(`by hand ${name} ${JSON.stringify(state)}`);
    this.count("hand edit");
  }

  landLateWrites() {
    for (const { name, land } of this.world.late.splice(0)) {
      if (!land()) continue;
      this.expected.delete(name);
      this.log.push(`${name} lands`);
      this.count("landed late");
    }
  }

  /** A late write lands within minutes, not after any jump of the clock. */
  async jump() {
    this.landLateWrites();
    await this.world.upkeep();
    const ms = this.pick([-5, 1, 2, 5, 5, 10, 30]) * MINUTE;
    this.pass(ms);
    this.log.push(`clock ${ms / MINUTE} min`);
  }

  toggleOutage() {
    const { down } = this.world;
    if (down.size > 0) down.clear();
    else if (this.below(3) === 0) down.add(this.pick(["api", "file"]));
    this.log.push(`down: ${[...down]}`);
  }

  async step() {
    const moves = { write: 9, undo: 2, prolong: 1, editByHand: 1, landLateWrites: 1, jump: 3, toggleOutage: 2 };
    await this[this.pick(Object.entries(moves).flatMap(([name, weight]) => Array(weight).fill(name)))]();
    this.pass(20 * SECOND);
    // The keeper meets faults too, and is started again after a kill.
    await this.attempt("upkeep", () => this.world.upkeep());
    this.pass(SECOND);
    await this.world.upkeep();
    await this.check();
  }

  async check() {
    const { stored } = this.world;
    for (const [name, { state, until }] of this.expected) {
      if (Date.now() >= until) this.expected.delete(name);
      else expect(stored.get(name), `${name} was lost`).toEqual(state);
    }
    const late = (state) =>
      state?.marks.some((mark) => Date.now() > (this.deadlines.get(mark) ?? Infinity) + 3 * SECOND);
    const overdue = await this.world.overdue();
    if (overdue.length > 0) this.count("finding");
    const outliving = NAMES.filter((name) => late(stored.get(name)));
    expect(
      outliving.filter((name) => !overdue.includes(name)),
      "outlives its lease without a finding",
    ).toEqual([]);
  }
}

test(
  "no acknowledged change is lost, and nothing outlives its lease without a finding",
  { timeout: 1_800_000 },
  async () => {
    vi.useFakeTimers({ toFake: ["Date"] });
    onTestFinished(() => vi.useRealTimers());
    const fuse = await killSwitch();
    const counts = {};
    for (let seed = FIRST_SEED; seed < FIRST_SEED + RUNS; seed++) {
      const world = await newWorld(fuse);
      const model = Object.assign(new Model(world, fuse, seed), { counts });
      try {
        for (let step = 0; step < STEPS; step++) await model.step();
      } catch (error) {
        const story = model.log.filter((line) => line !== "upkeep  -> ").concat(JSON.stringify([...world.stored]));
        throw new Error(`Seed ${seed}: ${error.message}\n${story.join("\n")}`, { cause: error });
      } finally {
        world.remove();
      }
    }
    const happened = [
      "acknowledged",
      "rename",
      "undo",
      "prolonged",
      "hand edit",
      "kill",
      "loses its reply",
      "landed late",
      "finding",
    ];
    expect(happened.filter((what) => !(counts[what] >= RUNS / 10))).toEqual([]);
  },
);
