import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import fc from "fast-check";
import { expect, vi } from "vitest";
import { controlMachine, DB, GATEWAY, newNetwork, OTHER, WEB } from "./network.js";
import { Oracle } from "./oracle.js";

// Random writes, stacked leases, pauses, undos, damaged records, a full disk and a clock that is set back, through the
// real tools. After every step the files must be what the oracle says, and no row may break one of the rules.

const STEPS = 100;
const [SECOND, MINUTE, HOUR] = [1000, 60_000, 3_600_000];
const [HOSTS, SITES, PORTS] = [
  ["a.test", "b.test"],
  { "site-a": "a.test", "site-b": "b.test" },
  { tcp1: 6001, tcp2: 6002 },
];
const RULES = [
  { audience: "internet", entry: "http://*", requireProtection: true },
  { audience: "internet", ports: [DB], deny: true },
  { audience: "internet", ports: [6001], maxTtl: "1h" },
];
const DAMAGEABLE = [
  "leases",
  "leases",
  "timelines",
  "timelines",
  "lease-terms",
  "leased",
  "revisions",
  "objects",
  "identity",
  "journal",
];
const MOVES = {
  write: 9,
  batch: 1,
  updateLease: 3,
  pause: 1,
  undoLast: 1,
  undoSince: 1,
  wait: 6,
  setBack: 1,
  damage: 1,
  fillDisk: 1,
};
const WEIGHTED = Object.entries(MOVES).flatMap(([name, weight]) => Array(weight).fill(name));

class Model {
  /** The oracle's list before each acknowledged change, with the time. */
  marks = [];
  /** When the proxy under maxTtl was last opened by a call. */
  openedAt = 0;
  latestTime = 0;
  steps = 0;

  constructor(network, machine, seed, counts) {
    const numbers = fc.sample(fc.noBias(fc.nat(2 ** 20)), { seed, numRuns: STEPS * 12 });
    this.log = machine.log = [];
    Object.assign(this, {
      network,
      machine,
      counts,
      oracle: new Oracle(machine),
      below: (bound) => numbers.pop() % bound,
    });
  }

  pick = (list) => list[this.below(list.length)];
  count = (what) => (this.counts[what] = (this.counts[what] ?? 0) + 1);
  length = () => (1 + this.below(90)) * MINUTE + 30 * SECOND;

  pass(ms) {
    vi.setSystemTime(Date.now() + ms);
    this.machine.elapsed += ms;
  }

  /** Undefined unless it was applied. */
  async call(tool, args) {
    const mark = { time: Date.now(), changes: this.oracle.changes, isUnique: Date.now() > this.latestTime };
    const result = await this.network.call(tool, args).catch((error) => ({ error }));
    this.log.push(`${tool} ${JSON.stringify(args)} -> ${result.error?.message ?? result.changeId ?? "no change"}`);
    if (result.error?.code === "denied") this.count("denied");
    expect(result.error?.code, result.error?.stack).toBeOneOf([
      undefined,
      "denied",
      "conflict",
      "not_found",
      "unavailable",
    ]);
    if (!result.applied) return undefined;
    expect(this.machine.isFull, "a change was made without its record").toBe(false);
    this.marks.push({ ...mark, id: result.changeId, tool });
    if (tool !== "lease_update") this.openedAt = Date.now();
    this.count(tool);
    return result;
  }

  /** One tool's call on an object, and what it assigns. */
  editOf(name) {
    const now = this.oracle.objects()[name];
    const port = this.pick([WEB, OTHER, WEB, OTHER, DB].filter((each) => each !== now?.port));
    const signature = (on) => (on ? { secret: "${HOOK_SECRET}" } : null);
    const verb = now ? this.pick(["port", "switch", "switch", "remove"]) : "add";
    if (HOSTS.includes(name)) {
      const signed = now ? !now.signed : this.below(4) > 0;
      const added = { host: name, port, ...(signed && { signature: signature(true) }) };
      return {
        add: ["add_service", added, { isNew: true, port, signed }],
        port: ["update_service", { host: name, port }, { port }],
        switch: ["update_service", { host: name, signature: signature(signed) }, { signed }],
        remove: ["remove_service", { host: name }, null],
      }[verb];
    }
    const site = SITES[name] && { type: "http", customDomains: [SITES[name]], localPort: GATEWAY };
    const added = { name, ...(site || { type: "tcp", localPort: port, remotePort: PORTS[name] }) };
    return {
      add: ["frp_proxy_add", added, { isNew: true, port: added.localPort, enabled: true }],
      port: ["frp_proxy_update", { name, patch: { localPort: port } }, { port }],
      switch: [now?.enabled ? "frp_proxy_disable" : "frp_proxy_enable", { name }, { enabled: !now?.enabled }],
      remove: ["frp_proxy_remove", { name }, null],
    }[site && verb === "port" ? "switch" : verb];
  }

  async change(tool, args, edits) {
    const ms = this.below(3) ? this.length() : undefined;
    const isStacked = this.oracle
      .leases()
      .some((lease) => lease.edits.some(([name]) => edits.some(([own]) => own === name)));
    const result = await this.call(tool, { ...args, ...(ms && { ttl: `${ms / SECOND}s` }) });
    if (!result) return;
    if (isStacked) this.count("stacked");
    this.oracle.changes = [...this.oracle.changes, { id: result.changeId, edits, until: ms && this.oracle.after(ms) }];
  }

  names = () => [...HOSTS, ...Object.keys({ ...SITES, ...PORTS })];

  write() {
    const name = this.pick(this.names());
    const [tool, args, fields] = this.editOf(name);
    return this.change(tool, args, [[name, fields]]);
  }

  batch() {
    const writes = [this.pick(HOSTS), this.pick(this.names().slice(HOSTS.length))].map((name) => [
      name,
      ...this.editOf(name),
    ]);
    const changes = writes.map(([, tool, args]) => ({ tool, args }));
    return this.change(
      "change_batch",
      { changes },
      writes.map(([name, , , fields]) => [name, fields]),
    );
  }

  pause() {
    const open = Object.entries(this.oracle.objects()).filter(([, { enabled }]) => enabled);
    return this.change(
      "network_pause",
      {},
      open.map(([name]) => [name, { enabled: false }]),
    );
  }

  async updateLease() {
    const { id } = this.pick(this.oracle.leases()) ?? {};
    const ms = this.length();
    const args = this.pick([{ keep: true }, { end: true }, { ttl: `${ms / SECOND}s` }]);
    if (!id || !(await this.call("lease_update", { changeId: id, ...args }))) return;
    this.oracle.setEnd(id, args.keep ? undefined : this.oracle.after(args.end ? 0 : ms));
    if (args.end) this.marks.at(-1).isFinal = true;
  }

  async undoLast() {
    this.repair();
    const { id, changes, isFinal } = this.marks.at(-1) ?? {};
    if (id && !isFinal && (await this.call("change_undo", { changeId: id }))) this.oracle.goBackTo(changes);
  }

  async undoSince() {
    this.repair();
    const { time, changes } = this.pick(this.marks.slice(-8).filter(({ isUnique }) => isUnique)) ?? {};
    const since = time && new Date(time).toISOString();
    const before = this.log.length;
    const result = since && (await this.call("change_undo", { since }));
    if (!result && !this.log[before]?.endsWith("no change")) return;
    this.oracle.goBackTo(changes);
    if (result) this.count("since");
  }

  /** Never past the next end, so that every moment is seen. */
  wait() {
    this.pass(Math.min(this.pick([2, 10, 40]) * MINUTE, ...this.oracle.changes.map(this.oracle.timeLeft)));
    this.log.push(`it is ${new Date().toISOString()}`);
  }

  setBack() {
    this.latestTime = Math.max(this.latestTime, Date.now());
    this.marks = this.marks.map((mark) => ({ ...mark, isUnique: false }));
    vi.setSystemTime(Date.now() - 5 * MINUTE);
    this.log.push("the clock is set back");
    this.count("set back");
  }

  /** One file at a time is damaged. An undo needs its records, so the file is put back for one. */
  repair() {
    const { path, text } = this.damaged ?? {};
    if (path && existsSync(path) && readFileSync(path, "utf8") === "") writeFileSync(path, text);
    this.damaged = undefined;
  }

  damage() {
    this.repair();
    const folder = this.network.path("state", this.pick(DAMAGEABLE));
    const file = existsSync(folder) && this.pick(readdirSync(folder).toSorted());
    if (!file) return;
    this.damaged = { path: `${folder}/${file}`, text: readFileSync(`${folder}/${file}`, "utf8") };
    writeFileSync(this.damaged.path, "");
    this.log.push(`${this.damaged.path} is emptied`);
    this.count("damaged");
  }

  async fillDisk() {
    this.machine.isFull = true;
    this.log.push("the disk is full");
    const leases = this.oracle.leases().length;
    for (const move of ["write", "wait", "wait"]) await this.step(move);
    if (this.oracle.leases().length < leases) this.count("ended on a full disk");
    this.machine.isFull = false;
  }

  async step(move = this.pick(WEIGHTED)) {
    this.steps++;
    await this[move]();
    // Each step has its own fraction of a second, which keeps the ends of leases apart.
    this.pass(Math.max(0, Math.min(7, ...this.oracle.changes.map(this.oracle.timeLeft))));
    this.oracle.expire();
    await this.network.upkeep();
    const objects = this.network.objects();
    expect(this.brokenRules(objects)).toEqual([]);
    expect(objects).toEqual(this.oracle.objects());
  }

  brokenRules(objects) {
    const isOpen = (name) => objects[name]?.enabled;
    const sites = Object.entries(SITES).filter(([name, host]) => isOpen(name) && objects[host]);
    return [
      ...sites.filter(([, host]) => !objects[host].signed).map(([name]) => `${name} has no protection`),
      ...sites.filter(([, host]) => objects[host].port === DB).map(([name]) => `${name} leads to the database`),
      ...Object.keys(PORTS).filter((name) => isOpen(name) && objects[name].port === DB),
      ...(isOpen("tcp1") && Date.now() - this.openedAt > HOUR ? ["tcp1 is open past maxTtl"] : []),
    ];
  }
}

/** Runs 100 steps for each seed, and returns what happened too seldom to have been tested. */
export async function runSeeds(first, runs) {
  const [machine, counts] = [controlMachine(), {}];
  const failures = [];
  for (let seed = first; seed < first + runs; seed++) {
    const network = await newNetwork(RULES);
    const model = new Model(network, machine, seed, counts);
    try {
      while (model.steps < STEPS) await model.step();
    } catch (error) {
      const found = JSON.stringify({ actual: error.actual, expected: error.expected });
      failures.push(`Seed ${seed}: ${error.message}\n${model.log.slice(-60).join("\n")}\n${found}`);
      if (failures.length === 3) break;
    } finally {
      machine.isFull = false;
      await network.upkeep();
      network.remove();
    }
  }
  if (failures.length > 0) throw new Error(failures.join("\n\n"));
  const wanted = [
    "stacked",
    "denied",
    "network_pause",
    "lease_update",
    "since",
    "set back",
    "damaged",
    "ended on a full disk",
  ];
  return wanted.filter((what) => !(counts[what] >= runs / 4));
}
