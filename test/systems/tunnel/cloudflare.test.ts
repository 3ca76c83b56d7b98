import { statSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { refuse } from "../../fakes/cloudflare.js";
import { connect } from "../../support/agent.js";
import { newInstance } from "../../support/instance.js";
import { ownPorts } from "../../support/own-ports.js";
import { setUp } from "./cloudflare-story.js";
import { askAgain, mapOf } from "./observed.js";

const app = { hostname: "app.example.com", service: "http://localhost:3000" };
const END = { service: "http_status:404" };
const theirs = { hostname: "theirs.example.com", service: "hello_world" };
const cname = (name: string, id: string) => ({ name, type: "CNAME", content: `${id}.cfargotunnel.com`, proxied: true });

describe("DNS", () => {
  it("puts the CNAME in the zone with the longest suffix, on whatever page that is", async () => {
    const { cloudflare, tunnel, add } = await setUp();
    cloudflare.pageSize = 2;
    const [, , zone] = ["u.example.com", "example.org", "eu.example.com"].map((name) => cloudflare.addZone(name));
    expect((await add({ ...app, hostname: "app.eu.example.com" })).live).toBe(true);
    expect(cloudflare.records.at(-1)).toMatchObject({ ...cname("app.eu.example.com", tunnel.id), zone_id: zone.id });
    expect((await add({ ...app, hostname: "app.notexample.com" })).error).toMatchObject({
      code: "not_found",
      message: expect.stringContaining("No zone"),
    });
  });

  it("keeps the CNAME until the host's last route goes, by removal or by undo", async () => {
    const { add, remove, undo, names } = await setUp();
    const first = await add(app);
    await add({ ...app, path: "/api" });
    await add({ ...app, path: "/docs" });
    expect((await undo(first)).warnings).toContainEqual(expect.stringContaining("stays"));
    await remove({ hostname: app.hostname, path: "/api" });
    expect(names()).toContain(app.hostname);
    await remove({ hostname: app.hostname, path: "/docs" });
    expect(names()).not.toContain(app.hostname);
  });

  it.each([
    [0, 1, 2],
    [2, 1, 0],
    [1, 0, 2],
  ])("loses the CNAME with the last of the undos %i, %i, %i, and gets it back with a redo", async (...order) => {
    const { cloudflare, agent, add, undo, names } = await setUp();
    const original = cloudflare.snapshot();
    const added = [await add(app), await add({ ...app, path: "/api" }), await add({ ...app, path: "/docs" })];
    let undone;
    for (const index of order) {
      expect(names()).toContain(app.hostname);
      undone = await undo(added[index]);
      expect(undone.diff).not.toContain("remove DNS record");
      expect((await agent.call("drift_list")).items).toEqual([]);
    }
    expect(cloudflare.snapshot()).toEqual(original);
    await undo(undone);
    expect(names()).toContain(app.hostname);
  });

  it("leaves the owner's CNAME after an undo, and one that has been pointed elsewhere", async () => {
    const { cloudflare, tunnel, add, undo } = await setUp();
    cloudflare.addRecord(cname("ready.example.com", tunnel.id));
    const original = cloudflare.snapshot();
    await undo(await add({ ...app, hostname: "ready.example.com" }));
    expect(cloudflare.snapshot()).toEqual(original);
    const added = await add(app);
    cloudflare.records.at(-1).content = "pages.example.net";
    expect((await undo(added)).applied).toBe(true);
    expect([cloudflare.snapshot().tunnels, cloudflare.records.at(-1).name]).toEqual([original.tunnels, app.hostname]);
  });

  it.each(["app.example.com", "wiki.example.com"])(
    "keeps a CNAME when a batch replaces the route of %s",
    async (hostname) => {
      const { agent, add, undo, names } = await setUp();
      await add(app);
      const changes = [
        { tool: "tunnel_route_remove", args: { tunnel: "prod", hostname } },
        { tool: "tunnel_route_add", args: { ...app, tunnel: "prod", hostname, path: "/api" } },
      ];
      const batch = await agent.call("change_batch", { changes, confirm: true });
      expect(names()).toContain(hostname);
      expect((await undo(batch)).applied).toBe(true);
      expect(names()).toContain(hostname);
    },
  );

  it("names the ways forward when the token may not list zones, and still closes a route", async () => {
    const { cloudflare, tunnel, instance, agent, add, remove, names } = await setUp();
    cloudflare.intercept = ({ path }) =>
      path.endsWith("/zones") ? refuse(403, 9109, "Unauthorized to access requested resource") : undefined;
    const ways = expect.stringMatching(/Zone: Read.*"zones: .*"dns: false"/);
    expect((await add(app)).error.hint).toEqual(ways);
    expect(await agent.call("tunnel_validate", { tunnel: "prod" })).toMatchObject({ valid: true, warnings: [ways] });
    expect(await remove({ hostname: "wiki.example.com" })).toMatchObject({ applied: true, warnings: [ways] });
    const zones = { "example.com": cloudflare.zones[0].id };
    instance.configure({ tunnels: { prod: { ...cloudflare.settings(tunnel), zones } } });
    expect((await add(app)).applied).toBe(true);
    expect(names()).toContain(app.hostname);
  });

  it("does not call a CNAME missing in a zone that the token cannot see", async () => {
    const { cloudflare, agent, add } = await setUp();
    cloudflare.zones.length = 0;
    expect((await add(app)).error.hint).toContain("Zone: Read");
    expect((await agent.call("tunnel_validate", { tunnel: "prod" })).warnings).toEqual([
      expect.stringContaining("unchecked"),
    ]);
  });

  it("makes and removes one CNAME for a batch of one host's routes", async () => {
    const { cloudflare, agent, undo } = await setUp();
    const batch = (tool: string, own: object) => {
      const changes = ["/a", "/b"].map((path) => ({
        tool,
        args: { tunnel: "prod", hostname: app.hostname, path, ...own },
      }));
      return agent.call("change_batch", { changes, confirm: true });
    };
    const original = cloudflare.snapshot();
    await undo(await batch("tunnel_route_add", app));
    expect(cloudflare.snapshot()).toEqual(original);
    await batch("tunnel_route_add", app);
    expect(cloudflare.records).toHaveLength(2);
    await batch("tunnel_route_remove", {});
    expect(cloudflare.snapshot()).toEqual(original);
  });

  it("never touches a record that points elsewhere, and minds no TXT record", async () => {
    const { cloudflare, add, remove } = await setUp();
    cloudflare.addRecord({ name: app.hostname, type: "A", content: "192.0.2.1" });
    cloudflare.addRecord({ name: "example.com", type: "TXT", content: "v=spf1 -all" });
    cloudflare.records[0].content = "pages.example.net";
    const original = cloudflare.snapshot();
    expect((await add(app)).error).toMatchObject({ code: "conflict", message: expect.stringContaining("A 192.0.2.1") });
    expect(cloudflare.snapshot()).toEqual(original);
    expect((await remove({ hostname: "wiki.example.com" })).applied).toBe(true);
    expect(cloudflare.snapshot().records).toEqual(original.records);
    expect((await add({ ...app, hostname: "example.com" })).applied).toBe(true);
  });

  it("reports stale and missing CNAMEs, which the route tools then mend", async () => {
    const { cloudflare, tunnel, agent, add, remove } = await setUp();
    const warnings = async () => (await agent.call("tunnel_validate", { tunnel: "prod" })).warnings;
    cloudflare.records.length = 0;
    const deleted = Object.assign(cloudflare.addTunnel("gone"), { deleted: true });
    cloudflare.addRecord(cname("old.example.com", tunnel.id));
    cloudflare.addRecord(cname("dead.example.com", deleted.id));
    cloudflare.addRecord(cname("other.example.com", cloudflare.addTunnel("other").id));
    expect(await warnings()).toEqual(
      [/^Stale CNAME: old\./, /^Stale CNAME: dead\./, /^wiki.example.com has a route, but no CNAME/].map((text) =>
        expect.stringMatching(text),
      ),
    );
    await remove({ hostname: "old.example.com" });
    await add({ hostname: "wiki.example.com", service: "http://wiki:8080" });
    expect(await warnings()).toHaveLength(1);
  });

  it("takes a CNAME that only a forwarding catch-all serves for a live one", async () => {
    const { tunnel, agent } = await setUp();
    const warnings = async () => (await agent.call("tunnel_validate", { tunnel: "prod" })).warnings;
    for (const ingress of [[{ service: "http://web:80" }], [{ path: "^/a", service: "http://web:80" }, END]]) {
      tunnel.config = { ingress };
      expect(await warnings()).toEqual([]);
    }
    tunnel.config = { ingress: [END] };
    expect(await warnings()).toEqual([expect.stringContaining("Stale CNAME: wiki")]);
  });

  it("repoints or removes the CNAME of a deleted tunnel, keeping its other fields, and leaves a live tunnel's", async () => {
    const { cloudflare, tunnel, add, remove, undo, names } = await setUp();
    const gone = Object.assign(cloudflare.addTunnel("gone"), { deleted: true });
    const kept = { comment: "Ours", settings: { ipv4_only: true } };
    const record = cloudflare.addRecord({ ...cname(app.hostname, gone.id), ...kept });
    const added = await add(app);
    expect(record).toMatchObject({ ...cname(app.hostname, tunnel.id), ...kept });
    await undo(added);
    const removed = await remove({ hostname: app.hostname });
    expect(names()).not.toContain(app.hostname);
    await undo(removed);
    expect(cloudflare.records.at(-1)).toMatchObject({ ...cname(app.hostname, gone.id), ...kept });
    gone.deleted = false;
    expect((await add(app)).error.code).toBe("conflict");
    expect((await remove({ hostname: app.hostname })).applied).toBe(false);
  });

  it("leaves the CNAME of a tunnel that the token cannot see", async () => {
    const { cloudflare, agent, add, remove } = await setUp();
    const theirs = Object.assign(cloudflare.addTunnel("theirs"), { hidden: true });
    cloudflare.addRecord(cname(app.hostname, theirs.id));
    const before = cloudflare.snapshot();
    expect((await agent.call("tunnel_validate", { tunnel: "prod" })).warnings).toEqual([]);
    expect((await add(app)).error.code).toBe("conflict");
    expect((await remove({ hostname: app.hostname })).applied).toBe(false);
    expect((await agent.call("tunnel_delete", { name: "theirs" })).warnings).toEqual([
      expect.stringContaining("may still exist"),
    ]);
    expect(cloudflare.snapshot()).toEqual(before);
  });

  it("warns of a name that the free certificate does not cover", async () => {
    const { cloudflare, agent, add } = await setUp();
    cloudflare.addZone("example.co.uk");
    const warns = async (hostname) => /free certificate/.test((await add({ ...app, hostname, dryRun: true })).warnings);
    for (const hostname of ["api.dev.example.com", "*.dev.example.com"]) expect(await warns(hostname)).toBe(true);
    for (const hostname of ["example.com", "*.example.com", "a.example.co.uk"])
      expect(await warns(hostname)).toBe(false);
    await add({ ...app, hostname: "api.dev.example.com" });
    expect((await agent.call("tunnel_validate", { tunnel: "prod" })).warnings).toEqual([
      expect.stringContaining("api-dev.example.com"),
    ]);
  });

  it("is a hop of a trace", async () => {
    const { cloudflare, tunnel, agent } = await setUp();
    tunnel.config = { ingress: [{ hostname: "*.example.com", service: "hello_world" }, END] };
    const okAt = async (name) => (await agent.call("exposure_trace", { url: `https://${name}.example.com` })).ok;
    expect([await okAt("wiki"), await okAt("other")]).toEqual([true, false]);
    cloudflare.addRecord(cname("*.example.com", tunnel.id));
    cloudflare.addRecord({ name: "mail.example.com", type: "A", content: "192.0.2.1" });
    cloudflare.records[0].proxied = false;
    expect([await okAt("other"), await okAt("a.b"), await okAt("mail"), await okAt("wiki")]).toEqual([
      true,
      null,
      false,
      false,
    ]);
    cloudflare.intercept = ({ path }) => (path.endsWith("/zones") ? refuse(403, 9109, "Unauthorized") : undefined);
    expect(await okAt("other")).toBeNull();
  });

  it("is left alone with dns: false", async () => {
    const { cloudflare, add } = await setUp({ settings: { dns: false } });
    expect((await add(app)).warnings).toEqual([expect.stringContaining("needs a proxied CNAME")]);
    expect(cloudflare.requests.filter(({ path }) => path.includes("/zones"))).toEqual([]);
  });
});

describe("the rules", () => {
  const theirEdit = (tunnel, ingress) =>
    Object.assign(tunnel, { config: { ...tunnel.config, ingress }, version: tunnel.version + 1 });

  it("have whole seconds for durations", async () => {
    const { tunnel, add } = await setUp();
    expect((await add({ ...app, originRequest: { connectTimeout: "1500ms" } })).error.message).toContain(
      "whole seconds",
    );
    await add({ ...app, originRequest: { connectTimeout: "1m30s" } });
    expect(tunnel.config.ingress[1]).toEqual({ ...app, originRequest: { connectTimeout: 90 } });
  });

  it("of a new tunnel are rolled back to the catch-all alone when DNS fails", async () => {
    const { cloudflare, tunnel, add } = await setUp();
    tunnel.config = null;
    cloudflare.intercept = ({ method }) =>
      method === "POST" ? refuse(403, 10_000, "Authentication error") : undefined;
    expect((await add(app)).error).toMatchObject({ rolledBack: true });
    expect(tunnel.config).toEqual({ ingress: [{ service: "http_status:404" }] });
  });

  it("of a new tunnel are none again after a rollback or an undo, where the API takes that", async () => {
    const { cloudflare, tunnel, add, remove, undo } = await setUp();
    cloudflare.takesNoRules = true;
    const config = (tunnel.config = { "warp-routing": { enabled: true } });
    cloudflare.intercept = ({ method }) => (method === "POST" ? refuse(400, 1000, "Injected") : undefined);
    expect([(await add(app)).error.rolledBack, tunnel.config]).toEqual([true, config]);
    cloudflare.intercept = undefined;
    await undo(await add(app));
    expect(tunnel.config).toEqual(config);
    await add(app);
    await remove({ hostname: app.hostname });
    expect(tunnel.config.ingress).toEqual([{ service: "http_status:404" }]);
  });

  it.each(["just before", "just after"])("report an edit made %s ours as a conflict", async (when) => {
    const { cloudflare, tunnel, add, names } = await setUp();
    const { ingress } = tunnel.config;
    cloudflare.intercept = ({ method }, answer) => {
      if (method !== "PUT") return undefined;
      cloudflare.intercept = undefined;
      const reply = when === "just after" ? answer() : undefined;
      theirEdit(tunnel, [theirs, ...ingress]);
      return reply;
    };
    const said = when === "just after" ? "replaced this one" : "(version 2) was overwritten";
    expect((await add(app)).error).toMatchObject({ code: "conflict", message: expect.stringContaining(said) });
    expect(tunnel.config.ingress).toEqual(when === "just after" ? [theirs, ...ingress] : ingress);
    expect(names()).not.toContain(app.hostname);
  });

  it("keep what someone added between the plan and the write", async () => {
    const { cloudflare, tunnel, add } = await setUp();
    cloudflare.intercept = ({ path }) => {
      if (path.endsWith("/zones")) theirEdit(tunnel, [theirs, ...tunnel.config.ingress]);
      return undefined;
    };
    await add(app);
    expect(tunnel.config.ingress).toEqual(expect.arrayContaining([theirs, app]));
  });

  it.each([
    ["configurations", null],
    ["configurations", { version: 7 }],
    ["dns_records", null],
  ])("are not written after a reply to %s of %j", async (part, result) => {
    const { cloudflare, add } = await setUp();
    const original = cloudflare.snapshot();
    cloudflare.intercept = ({ method, path }) =>
      method === "GET" && path.endsWith(part) ? { json: { success: true, result } } : undefined;
    expect((await add(app)).error.code).toBe("upstream_error");
    expect(cloudflare.snapshot()).toEqual(original);
  });

  it("are not written over a local file's", async () => {
    const { tunnel, add } = await setUp();
    tunnel.source = "local";
    expect((await add(app)).error).toMatchObject({
      code: "conflict",
      hint: expect.stringContaining("provider: cloudflared"),
    });
  });

  it("wait out a rate limit, and take a failure with status 200 for one", async () => {
    const { cloudflare, add } = await setUp();
    const replies = [
      { ...refuse(429, 971, "Please wait"), headers: { "retry-after": "0" } },
      refuse(200, 1000, "Not today"),
    ];
    cloudflare.intercept = ({ method }) => (method === "PUT" ? replies.shift() : undefined);
    expect((await add(app)).error.message).toContain("Not today (1000)");
  });
});

describe("tunnels", () => {
  it("show their connectors' health, and a change is live only with a connector", async () => {
    const { cloudflare, tunnel, agent, add } = await setUp();
    const status = () => agent.call("tunnel_status", { tunnel: "prod" });
    expect(await status()).toMatchObject({ state: "healthy", connectors: [{ version: "2026.8.2" }] });
    cloudflare.addConnector(tunnel, { configVersion: 0 });
    expect(await status()).toMatchObject({ state: "degraded", detail: expect.stringContaining("older configuration") });
    tunnel.connectors = [];
    expect((await status()).state).toBe("down");
    expect(await add(app)).toMatchObject({ applied: true, live: false });
  });

  it("have closed a route when no connector runs, and not while one runs older rules", async () => {
    const { cloudflare, tunnel, instance, agent, remove } = await setUp(await ownPorts());
    tunnel.connectors = [];
    const removed = await remove({ hostname: "wiki.example.com" });
    expect(removed.live).toBe(true);
    cloudflare.addConnector(tunnel, { configVersion: 1 });
    expect((await mapOf(agent)).notInEffect).toMatchObject([{ message: expect.stringContaining("runs version 1") }]);
    expect(await askAgain(instance, removed)).toBe("not live");
    cloudflare.intercept = ({ path }) =>
      path.endsWith("/connections") ? { json: { result: [{ id: "a", conns: [{ colo_name: "ams" }] }] } } : undefined;
    expect(await askAgain(instance, removed)).toBe("unverified");
  });

  it.each([404, 400])("without a configuration, refused with %i, can be used and deleted", async (status) => {
    const { cloudflare, agent, add } = await setUp();
    cloudflare.noConfigurationStatus = status;
    for (const name of ["lab", "unused"]) await agent.call("tunnel_create", { name });
    await agent.call("tunnel_create", { name: "file", local: true });
    expect((await add({ ...app, tunnel: "lab" })).applied).toBe(true);
    expect((await add({ ...app, tunnel: "file" })).error.message).toContain("local file");
    expect((await agent.call("tunnel_delete", { name: "unused", confirm: true })).applied).toBe(true);
  });

  it("are created with their secrets in the store alone, and used by name", async () => {
    const { cloudflare, instance, agent, add, undo } = await setUp();
    const created = await agent.call("tunnel_create", { name: "lab" });
    const { id, token, secret } = cloudflare.tunnels.at(-1);
    const [tokenFile, credentialsFile] = [created.token, created.credentials].map(({ reference }) =>
      reference.replace("file:", ""),
    );
    expect([instance.filesContaining(token), instance.filesContaining(secret)]).toEqual([
      [tokenFile],
      [credentialsFile],
    ]);
    expect(JSON.parse(instance.read(credentialsFile))).toEqual({
      AccountTag: cloudflare.accountId,
      TunnelID: id,
      TunnelSecret: secret,
    });
    expect(statSync(instance.path(tokenFile)).mode & 0o777).toBe(0o600);
    expect([token, secret].filter((text) => agent.seen.includes(text))).toEqual([]);
    expect((await agent.call("tunnel_create", { name: "lab" })).applied).toBe(false);
    for (const name of ["edge", "prod"]) expect((await agent.error("tunnel_create", { name })).code).toBe("conflict");
    cloudflare.pageSize = 1;
    expect((await agent.call("tunnel_account_list")).items).toMatchObject([
      { name: "edge", tunnel: "prod" },
      { name: "lab", tunnel: "lab" },
    ]);

    const added = await add({ ...app, tunnel: "lab" });
    expect((await undo(created)).error.code).toBe("conflict");
    await undo(added);
    expect((await undo(created)).applied).toBe(true);
    expect((await agent.call("tunnel_list")).items).toMatchObject([{ name: "prod" }]);
  });

  it("can be created from an entry that is only an account, at the address in the environment", async () => {
    const { cloudflare } = await setUp();
    const tunnels = { acme: { ...cloudflare.settings(), apiUrl: undefined } };
    const agent = await connect(newInstance({ tunnels }, { CLOUDFLARE_API_URL: cloudflare.url }));
    expect((await agent.error("tunnel_route_add", { tunnel: "acme", ...app })).hint).toContain("tunnel_create");
    await agent.call("tunnel_create", { name: "lab", local: true });
    expect(cloudflare.tunnels.at(-1)).toMatchObject({ name: "lab", source: "local" });
  });

  it("are deleted with their CNAMEs, once idle and confirmed as beyond undoing", async () => {
    const { cloudflare, tunnel, agent, names } = await setUp();
    expect((await agent.error("tunnel_delete", { name: "prod", confirm: true })).message).toContain(
      "running connector",
    );
    tunnel.connectors = [];
    expect((await agent.error("tunnel_delete", { name: "edge" })).message).toContain("cannot be undone");
    cloudflare.intercept = ({ method, path }) =>
      method === "DELETE" && path.includes("cfd_tunnel") ? refuse(400, 1022, "Busy") : undefined;
    expect((await agent.error("tunnel_delete", { name: "edge", confirm: true })).rolledBack).toBe(true);
    expect(names()).toEqual(["wiki.example.com"]);
    cloudflare.intercept = undefined;
    await agent.call("tunnel_delete", { name: tunnel.id, confirm: true });
    expect([tunnel.deleted, names()]).toEqual([true, []]);
    expect((await agent.call("tunnel_delete", { name: "edge" })).applied).toBe(false);
  });
});

it("routes a private network only inside a range that the owner allows whole", async () => {
  const { cloudflare, agent, write, undo } = await setUp({
    guard: { allowTargets: ["10.1.0.0/16", "10.2.0.0/16:80", "fd00::/8"] },
  });
  const [add, remove] = [write("tunnel_network_add"), write("tunnel_network_remove")];
  for (const network of ["10.0.0.0/8", "10.2.0.0/24", "127.0.0.1", "::/0"])
    expect((await add({ network })).error.code, network).toBe("denied");
  for (const network of ["10.1/16", "010.1.0.0/16", "10.1.0.0/33", "lan"])
    expect((await add({ network })).error.code, network).toBe("invalid_input");
  expect((await add({ network: "10.1.2.3/24" })).error.message).toContain("did you mean 10.1.2.0/24");
  expect((await add({ network: "10.1.2.0/24", confirm: false })).error.code).toBe("confirmation_required");
  await add({ network: "FD00:0::1" });
  await add({ network: "10.1.2.0/24", comment: "Lab" });
  await undo(await remove({ network: "10.1.2.0/24" }));
  expect((await agent.call("tunnel_network_list", { tunnel: "prod" })).items).toEqual([
    { network: "fd00::1/128", virtualNetwork: "default" },
    { network: "10.1.2.0/24", comment: "Lab", virtualNetwork: "default" },
  ]);
  cloudflare.networks[1].tunnel_id = cloudflare.addTunnel("other").id;
  expect((await remove({ network: "10.1.2.0/24" })).error.code).toBe("conflict");
});
