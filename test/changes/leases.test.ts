import { once } from "node:events";
import { cpSync, existsSync, renameSync, rmSync } from "node:fs";
import { describe, expect, onTestFinished, test } from "vitest";
import { startTailscale } from "../fakes/tailscale.js";
import { connect } from "../support/agent.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";
import { listen } from "../support/network.js";

const [port, other] = [await heldPort(), await heldPort()];
const [MINUTE, HOUR] = [60_000, 3_600_000];

const call = async (instance, tool, args = {}) =>
  JSON.parse((await instance.cli("call", tool, JSON.stringify(args))).stdout);
const lease = (instance, ttl = "1h", host = "brief.test") => call(instance, "add_service", { host, port, ttl });
const served = (instance) => instance.read("services.yaml").match(/[\w-]+\.test/g) ?? [];
const keepers = (instance) =>
  [...instance.running].filter(([, args]) => args.includes("keeper")).map(([command]) => command);

/** As after a reboot. */
async function killKeeper(instance) {
  for (const keeper of keepers(instance)) await Promise.all([once(keeper, "exit"), keeper.kill("SIGKILL")]);
}

describe("the keeper", () => {
  test("ends a lease after the command that made it has gone, and then leaves", async () => {
    const instance = newInstance();
    const { changeId } = await lease(instance);
    await lease(instance, "2h", "later.test");
    expect(keepers(instance)).toHaveLength(1);
    instance.clock.advance(HOUR);
    await expect.poll(() => served(instance)).toEqual(["later.test"]);
    await expect.poll(async () => (await call(instance, "audit_get", { changeId })).undoneBy).toBeDefined();
    instance.clock.advance(HOUR);
    await expect.poll(() => served(instance)).toEqual([]);
    // The jump of the clock may have cut short a keeper's wait for its successor. It then stays for another minute.
    await expect.poll(() => (instance.clock.advance(HOUR / 60), keepers(instance).length)).toBe(0);
  });

  test("is started again by any command, and what fell due meanwhile is ended before the first call", async () => {
    const instance = newInstance();
    await lease(instance);
    await lease(instance, "2h", "later.test");
    await killKeeper(instance);
    instance.clock.advance(HOUR);
    expect((await call(instance, "list_services")).items).toMatchObject([{ host: "later.test" }]);
    expect(keepers(instance)).toHaveLength(1);
  });

  test.each(["guard: [", "gaurd: {}", "gateway: { httpPort: eighty }", ""])(
    "ends a lease with %j for settings",
    async (broken) => {
      const instance = newInstance({ guard: {}, gateway: { httpPort: other } });
      await lease(instance);
      instance.write("netwright.yaml", broken);
      instance.clock.advance(HOUR);
      await expect.poll(() => served(instance)).toEqual([]);
    },
  );

  test("uses the credentials of the session that made the lease", async () => {
    const fake = await startTailscale();
    onTestFinished(fake.close);
    const instance = newInstance();
    await lease(instance, "2h");
    const plain = instance.env;
    instance.env = { ...plain, ...fake.env };
    const { changeId } = await call(instance, "tailscale_key_create", { confirm: true, ttl: "1h" });
    instance.env = plain;
    instance.clock.advance(HOUR);
    await expect.poll(() => instance.journal().at(-1)).toMatchObject({ status: "applied", undoes: changeId });
  });

  test("leaves when its instance is deleted, and does not bring the folder back", async () => {
    const instance = newInstance();
    await lease(instance);
    await expect.poll(() => (rmSync(instance.dir, { recursive: true, force: true }), keepers(instance))).toEqual([]);
    expect(existsSync(instance.dir)).toBe(false);
  });
});

describe("a copy of an instance", () => {
  test("ends no lease and makes no change until it is adopted", async () => {
    const [instance, copy] = [newInstance(), newInstance()];
    await lease(instance);
    cpSync(instance.dir, copy.dir, { recursive: true, filter: (path) => !path.endsWith(".sock") });
    copy.clock.advance(2 * HOUR);
    expect((await copy.cli("audit", "list")).code).toBe(0);
    expect((await call(copy, "add_service", { host: "new.test", port })).error).toMatchObject({
      code: "denied",
      message: expect.stringContaining(`a copy of ${instance.dir}`),
    });
    await killKeeper(instance);
    rmSync(instance.dir, { recursive: true, force: true });
    expect((await call(copy, "add_service", { host: "new.test", port })).error.code).toBe("denied");
    expect([served(copy), keepers(copy)]).toEqual([["brief.test"], []]);
    expect((await copy.cli("adopt")).stdout).toContain("Will be undone at");
    expect(served(copy)).toEqual([]);
  });

  test.each(["renamed", "copied and deleted"])("is not what a folder is that was %s", async (how) => {
    const [instance, moved] = [newInstance(), newInstance()];
    await lease(instance);
    await killKeeper(instance);
    if (how === "renamed") renameSync(instance.dir, moved.dir);
    else cpSync(instance.dir, moved.dir, { recursive: true, filter: (path) => !path.endsWith(".sock") });
    rmSync(instance.dir, { recursive: true, force: true });
    moved.clock.advance(2 * HOUR);
    expect((await call(moved, "list_services")).total).toBe(0);
  });
});

describe("a lease", () => {
  test("on a system that never answers holds up no other lease", async () => {
    const unanswered = [];
    const [fake, silent] = await Promise.all([startTailscale(), listen((request) => unanswered.push(request))]);
    onTestFinished(() => Promise.all([fake.close(), silent.close()]));
    const instance = newInstance(undefined, fake.env);
    await call(instance, "tailscale_key_create", { confirm: true, ttl: "1h" });
    await killKeeper(instance);
    instance.env.TAILSCALE_API_URL = silent.url;
    const agent = await connect(instance);
    await agent.call("add_service", { host: "brief.test", port, ttl: "2h" });
    instance.clock.advance(HOUR);
    await expect.poll(() => unanswered.length).toBeGreaterThan(0);
    expect((await agent.call("add_service", { host: "a.test", port })).applied).toBe(true);
    instance.clock.advance(HOUR);
    await expect.poll(() => served(instance)).toEqual(["a.test"]);
    expect(unanswered[0].socket.destroyed).toBe(false);
  });

  test("leaves a hand edit in place, is overdue until it is kept, and ends its other objects", async () => {
    const instance = newInstance();
    const changes = [
      { tool: "add_service", args: { host: "edited.test", port: other } },
      { tool: "add_service", args: { host: "plain.test", port } },
    ];
    const { changeId } = await call(instance, "change_batch", { changes, ttl: "1h" });
    instance.write("services.yaml", instance.read("services.yaml").replace(String(other), String(port)));
    instance.clock.advance(HOUR);
    await expect
      .poll(() => instance.journal().at(-1))
      .toMatchObject({ tool: "lease_expiry", status: "failed", error: { code: "conflict" } });
    expect(served(instance)).toEqual(["edited.test"]);
    await expect
      .poll(async () => (await instance.cli("lease", "list")).stdout)
      .toMatch(/OVERDUE.*edited outside netwright/s);
    expect((await instance.cli("lease", "keep", changeId)).code).toBe(0);
    expect((await call(instance, "server_info")).leases.total).toBe(0);
  });

  test("holds when the file is empty for a moment as it ends", async () => {
    const instance = newInstance();
    await lease(instance);
    const text = instance.read("services.yaml");
    instance.write("services.yaml", "");
    instance.clock.advance(HOUR);
    await expect.poll(() => instance.journal().at(-1).summary).toContain("is over");
    instance.write("services.yaml", text);
    await expect.poll(() => served(instance)).toEqual([]);
  });

  test("follows an edit and a move, ends with a deletion, and comes back when that is undone", async () => {
    const instance = newInstance();
    const agent = await connect(instance);
    const { changeId, expiresAt } = await agent.call("add_service", { host: "first.test", port, ttl: "1h" });
    expect(await agent.call("update_service", { host: "first.test", port: other })).toMatchObject({ expiresAt });
    const changes = [
      { tool: "remove_service", args: { host: "first.test" } },
      { tool: "add_service", args: { host: "moved.test", port: other } },
      { tool: "add_service", args: { host: "unrelated.test", port } },
    ];
    expect(await agent.call("change_batch", { changes })).toMatchObject({ expiresAt });
    const removal = await agent.call("remove_service", { host: "moved.test" });
    expect((await agent.call("lease_list")).items).toEqual([]);
    await agent.call("change_undo", { changeId: removal.changeId });
    expect((await agent.call("lease_list")).items).toEqual([{ changeId, expiresAt, summary: expect.any(String) }]);
    instance.clock.advance(HOUR);
    await expect.poll(() => served(instance)).toEqual(["unrelated.test"]);
  });

  test("is extended and kept without a write to its object, and keeping can be undone", async () => {
    const instance = newInstance();
    const agent = await connect(instance);
    const { changeId } = await agent.call("add_service", { host: "brief.test", port, ttl: "1h" });
    const { expiresAt } = await agent.call("lease_update", { changeId, ttl: "3h" });
    const { now } = await agent.call("server_info");
    expect(Math.round((Date.parse(expiresAt) - Date.parse(now)) / (10 * MINUTE))).toBe(18);
    instance.clock.advance(2 * HOUR);
    const kept = await agent.call("lease_update", { changeId, keep: true });
    expect([served(instance), (await agent.call("lease_list")).total]).toEqual([["brief.test"], 0]);
    expect((await agent.error("lease_update", { changeId, ttl: "1h" })).code).toBe("not_found");
    expect((await agent.error("lease_update", { changeId })).code).toBe("invalid_input");
    await agent.call("change_undo", { changeId: kept.changeId });
    instance.clock.advance(HOUR);
    await expect.poll(() => served(instance)).toEqual([]);
  });

  test("ends at a date, which is read in the server's zone unless it has one", async () => {
    const agent = await connect(newInstance());
    const { now, timeZone } = await agent.call("server_info");
    const day = new Date(Date.parse(now) + 72 * HOUR).toISOString().slice(0, 10);
    const zoned = await agent.call("add_service", { host: "a.test", port, ttl: `${day}T17:00+01:00` });
    expect(zoned.expiresAt).toBe(`${day}T16:00:00.000Z`);
    const local = await agent.call("add_service", { host: "b.test", port, ttl: `${day} 17:00` });
    expect(local.expiresAt).toBe(new Date(`${day}T17:00`).toISOString());
    expect(local.warnings.join()).toContain(`read in the server's, ${timeZone}`);
  });

  test("that makes no sense, is past or is too long is refused", async () => {
    const agent = await connect(newInstance());
    for (const ttl of [
      "30",
      "soon",
      "1 month",
      "-5m",
      "0s",
      "999w",
      "2020-01-01T00:00Z",
      "2027-02-30",
      "2027-01-01T25:00",
      "2999-01-01",
    ]) {
      expect((await agent.error("add_service", { host: "a.test", port, ttl })).message, ttl).toContain('"ttl"');
    }
  });
});
