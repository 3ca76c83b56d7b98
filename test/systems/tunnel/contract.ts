import { describe, expect, it, vi } from "vitest";
import { parse } from "yaml";
import { type Agent, connect } from "../../support/agent.js";
import type { TestInstance } from "../../support/instance.js";
import { listen } from "../../support/network.js";
import { ownPorts } from "../../support/own-ports.js";

export interface ContractFixture {
  /** From `newInstance`, with the tunnel configured and at least one route that netwright did not make. */
  instance: TestInstance;
  tunnel: string;
  /** The arguments that name the new route, such as `{hostname, path}` or `{name}`. */
  route: { port?: number; [more: string]: unknown };
  /** The further arguments of adding it. `service` is spelt as the list shows it; a local one is on port 3000. */
  add: { service: string; [more: string]: unknown };
  /** The further arguments of an update to another service. */
  update: { service: string; [more: string]: unknown };
  /** One argument that means nothing to the provider. */
  refused: object;
  /** The provider's whole configuration, without what is volatile (versions, ids): a file's text, or a fake's state. */
  snapshot(): unknown;
  /** Secrets of the settings and of the foreign entries. None may show in a result, a log line or the journal. */
  secrets: string[];
  /** The new route has a protection that a network file cannot carry. */
  leftOutOfExport?: boolean;
}

const AUDIENCES = ["internet", "tailnet", "overlay", "lan", "local"];

async function start(setUp: () => ContractFixture | Promise<ContractFixture>) {
  const fixture = await setUp();
  const { instance, tunnel, route } = fixture;
  const agent: Agent = await connect(instance);
  const snapshot = async () => structuredClone(await fixture.snapshot());
  const routes = async () => (await agent.call("tunnel_route_list", { tunnel })).items;
  const write =
    (tool: string, own: object) =>
    (more: object = {}) =>
      agent.call(tool, { tunnel, ...route, ...own, confirm: true, ...more });
  return {
    fixture,
    agent,
    snapshot,
    routes,
    original: await snapshot(),
    foreign: await routes(),
    services: async () => (await routes()).map(({ service }) => service),
    add: write("tunnel_route_add", fixture.add),
    update: write("tunnel_route_update", fixture.update),
    remove: write("tunnel_route_remove", {}),
    undo: ({ changeId }) => agent.call("change_undo", { changeId, confirm: true }),
  };
}

/** What every tunnel provider must do. `setUp` runs inside each test, so it can use `onTestFinished`. */
export function tunnelContract(provider: string, setUp: () => ContractFixture | Promise<ContractFixture>) {
  describe(`the ${provider} provider keeps the route contract`, () => {
    it("lists the tunnel and its routes in the common shape", async () => {
      const { agent, fixture, foreign } = await start(setUp);
      const { tunnel } = fixture;
      expect((await agent.call("tunnel_list")).items).toContainEqual(
        expect.objectContaining({ name: tunnel, provider }),
      );
      expect(foreign.length).toBeGreaterThan(0);
      for (const row of foreign) {
        expect(row).toMatchObject({ entry: expect.any(String), service: expect.any(String) });
        expect(AUDIENCES).toContain(row.audience);
      }
      expect(await agent.call("tunnel_validate", { tunnel })).toMatchObject({ valid: true, errors: [] });
      expect((await agent.call("tunnel_status", { tunnel })).state).toMatch(/^(healthy|degraded|down|unknown)$/);
    });

    it("adds, updates and removes a route, keeps foreign entries, and takes each repeat as done", async () => {
      const { fixture, add, update, remove, routes, services, snapshot, original, foreign } = await start(setUp);
      for (const [write, service] of [
        [add, fixture.add.service],
        [update, fixture.update.service],
      ] as const) {
        expect(await write()).toMatchObject({ applied: true, changeId: expect.any(String) });
        expect(await services()).toContain(service);
        expect(await routes()).toHaveLength(foreign.length + 1);
        expect(await routes()).toEqual(expect.arrayContaining(foreign));
        const written = await snapshot();
        expect(await write()).toMatchObject({ applied: false });
        expect(await snapshot()).toEqual(written);
      }
      expect(await remove()).toMatchObject({ applied: true });
      expect(await remove()).toMatchObject({ applied: false });
      expect(await snapshot()).toEqual(original);
    });

    it("exports a route as an entry that changes it back, is pruned, and adds it again", async () => {
      const { fixture, add, update, services, snapshot, original } = await start(setUp);
      const { instance } = fixture;
      const settings = parse(instance.read("netwright.yaml"));
      const allowSecrets = [...(settings.guard?.allowSecrets ?? []), "file:secrets/tunnels-*"];
      instance.configure({ ...settings, guard: { ...settings.guard, allowSecrets } });
      const agent = await connect(instance, ["--toolsets", "default,config"]);
      const exported = async () => (await agent.call("config_export", { system: "tunnel" })).text;
      const apply = (text: string) => agent.call("config_apply", { text, prune: true, confirm: true });
      const without = await exported();
      await add();
      const text = await exported();
      expect(await apply(text)).toMatchObject({ applied: false });
      expect(text === without).toBe(fixture.leftOutOfExport ?? false);
      if (fixture.leftOutOfExport) return;
      await update();
      await apply(text);
      expect(await exported()).toBe(text);
      await apply(without);
      expect(await snapshot()).toEqual(original);
      await apply(text);
      expect(await services()).toContain(fixture.add.service);
      expect(await apply(text)).toMatchObject({ applied: false });
      for (const secret of fixture.secrets) expect(agent.seen).not.toContain(secret);
    });

    it("tells what each write opens, changes and closes, and calls what leaves this machine risky", async () => {
      const { add, update, remove, routes, fixture } = await start(setUp);
      const [planned, added] = [await add({ dryRun: true }), await add()];
      const { audience, entry } = (await routes()).find(({ service }) => service === fixture.add.service);
      expect(added.exposure).toMatchObject({ opened: [{ system: "tunnel", audience }], closed: [], changed: [] });
      // An address that the provider chooses is not known beforehand.
      if (!/<chosen|^zrok:|\.b32\.i2p/.test(added.exposure.opened[0].entry))
        expect(added.exposure.opened[0].entry).toBe(entry);
      const moving = await update({ dryRun: true });
      const [moved] = [...moving.exposure.changed, ...moving.exposure.opened];
      expect(moved.target).not.toBe(added.exposure.opened[0].target);
      if (audience === "internet") expect(`${planned.risks} ${moving.risks}`).toMatch(/public at.*public at/);
      const { closed, changed } = (await remove()).exposure;
      expect([...closed, ...changed.map(({ before }) => before)]).toMatchObject([
        { target: added.exposure.opened[0].target },
      ]);
    });

    it("changes nothing on a dry run or without confirmation", async () => {
      const { agent, fixture, add, update, remove, snapshot, original } = await start(setUp);
      expect(await add({ dryRun: true })).toMatchObject({ applied: false, diff: expect.stringContaining("+") });
      expect(await snapshot()).toEqual(original);
      await add();
      const added = await snapshot();
      for (const write of [update, remove]) expect(await write({ dryRun: true })).toMatchObject({ dryRun: true });
      const refusal = await agent.error("tunnel_route_remove", { tunnel: fixture.tunnel, ...fixture.route });
      expect(refusal.code).toBe("confirmation_required");
      expect(await snapshot()).toEqual(added);
    });

    it("undoes a removal, an update and an addition", async () => {
      const { fixture, add, update, remove, undo, services, snapshot, original } = await start(setUp);
      await add();
      await undo(await remove());
      expect(await services()).toContain(fixture.add.service);
      await undo(await update());
      expect(await services()).toContain(fixture.add.service);
      expect(await services()).not.toContain(fixture.update.service);
      await remove();
      await undo(await add());
      expect(await snapshot()).toEqual(original);
    });

    it("takes a leased route away when the lease ends", async () => {
      const { fixture, add, snapshot, original } = await start(setUp);
      const { clock } = fixture.instance;
      expect(await add({ ttl: "1s" })).toMatchObject({ applied: true, expiresAt: expect.any(String) });
      clock.advance(2000);
      await vi.waitFor(async () => expect(await snapshot()).toEqual(original), { timeout: 20_000, interval: 100 });
    });

    it("refuses a foreign argument by name, and an update of a route that is not there", async () => {
      const { agent, fixture, snapshot, original } = await start(setUp);
      const { tunnel, route, add, update, refused } = fixture;
      expect(
        await agent.error("tunnel_route_add", { tunnel, ...route, ...add, ...refused, confirm: true }),
      ).toMatchObject({
        code: "invalid_input",
        message: expect.stringContaining(`"${Object.keys(refused)[0]}"`),
      });
      const missing = await agent.error("tunnel_route_update", { tunnel, ...route, ...update, confirm: true });
      expect(missing.code).toBe("not_found");
      expect(await snapshot()).toEqual(original);
    });

    it("shows a route on the exposure map with its change, and the tunnel in doctor", async () => {
      const { agent, fixture, add, routes } = await start(setUp);
      const { instance, tunnel, route } = fixture;
      // Both tools probe ports, so each is held to ports of this test.
      const backend = await listen();
      instance.beforeRemoval(backend.close);
      instance.configure({ ...parse(instance.read("netwright.yaml")), ...(await ownPorts()) });
      const service = fixture.add.service.replace(":3000", `:${backend.port}`);
      const { changeId } = await add({ service });
      const { entry, audience } = (await routes()).find((row) => row.service === service);

      const map = await agent.call("exposure_map", {
        port: service === fixture.add.service ? route.port : backend.port,
      });
      expect(map).toMatchObject({ items: [{ system: "tunnel", entry, audience, changeId }], unknown: [] });
      expect(map.findings.filter(({ code }) => code === "dead_backend" || code === "drift")).toEqual([]);

      const checks = (await agent.call("doctor")).items.filter(({ name }) => name.startsWith(`tunnel ${tunnel} `));
      expect(checks.map(({ name }) => name)).toEqual(
        expect.arrayContaining([`tunnel ${tunnel} routes`, `tunnel ${tunnel} health`]),
      );
      expect(checks.filter(({ status, fix }) => status === "fail" || (status === "warn" && !fix))).toEqual([]);
    });

    it("shows no secret, even when a fresh process undoes the change", async () => {
      const { agent, fixture, add, update, remove } = await start(setUp);
      const { instance, tunnel, secrets } = fixture;
      await add();
      await update();
      for (const tool of ["tunnel_route_list", "tunnel_validate", "tunnel_status"]) await agent.call(tool, { tunnel });
      const undone = await instance.cli("undo", (await remove()).changeId, "--yes");
      expect(undone.code, undone.stderr).toBe(0);
      const shown = [agent.seen, undone.stdout, undone.stderr, instance.read("state/audit.jsonl")].join("\n");
      expect(secrets.filter((secret) => shown.includes(secret))).toEqual([]);
    });
  });
}
