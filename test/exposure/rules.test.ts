import { expect, test } from "vitest";
import { appliesTo } from "../../src/changes/guard/rule-matching.js";
import { rules } from "../../src/changes/guard/rules.js";
import { connect } from "../support/agent.js";
import { newInstance } from "../support/instance.js";
import { http, networkOfFiles, PASSWORD, tcp, WEB } from "./setup.js";

const denied = (text: string) => ({ error: { code: "denied", message: expect.stringContaining(text) } });
const allowed = { dryRun: true };

test("deny holds for every tool and chain, and the refusal names the rule and its line", async () => {
  const guard = { allowFeatures: ["frp.*"], rules: [{ audience: "internet", ports: [22, "5400-5499"], deny: true }] };
  const { instance, plan, gateway } = await networkOfFiles(guard, (port) => ({
    proxies: [http("site", "a.test", port), tcp("web", 3000, 6000), { ...tcp("ssh", 22, 6001), enabled: false }],
    services: [{ host: "db.test", paths: [{ target: 5432 }] }],
  }));
  const line =
    instance
      .read("netwright.yaml")
      .split("\n")
      .findIndex((text) => text.includes("- audience")) + 1;
  const route = { tunnel: "home", hostname: "x.example.com" };
  for (const [tool, args] of [
    ["frp_proxy_add", tcp("db", 5432, 6002)],
    ["frp_proxy_add", tcp("raw", gateway, 6002)],
    ["frp_proxy_add", { name: "socks", type: "tcp", remotePort: 6002, plugin: { type: "socks5" } }],
    ["frp_proxy_update", { name: "web", patch: { localPort: 22 } }],
    ["frp_proxy_update", { name: "site", patch: { hostHeaderRewrite: "db.test" } }],
    ["frp_proxy_enable", { name: "ssh" }],
    ["add_service", { host: "a.test", path: "/db", port: 5432 }],
    ["tunnel_route_add", { ...route, service: "ssh://localhost" }],
    ["change_batch", { changes: [{ tool: "tunnel_route_add", args: { ...route, service: "tcp://localhost:5433" } }] }],
  ]) {
    expect(await plan(tool, args), tool).toMatchObject(denied(`guard.rules[0] (netwright.yaml:${line})`));
  }
  expect(await plan("add_service", { host: "other.test", port: 5432 })).toMatchObject(allowed);
  expect(await plan("frp_proxy_add", { name: "s", type: "stcp", localPort: 22 })).toMatchObject(allowed);
});

test("a breach that exists blocks nothing and is a finding, but cannot grow or come back", async () => {
  const guard = {
    rules: [
      { ports: [22, 5432], deny: true },
      { entry: "tcp://*:2222", keepOpen: true },
    ],
  };
  // An address that the guard does not allow is never probed.
  const proxies = [{ ...tcp("ssh", 22, 6000), localIP: "192.0.2.1" }];
  const { agent, plan, write } = await networkOfFiles(guard, () => ({ proxies }));
  const { findings } = await agent.call("exposure_map");
  expect(findings.filter(({ code }) => code === "rule_broken").map(({ message }) => message)).toEqual([
    expect.stringMatching(/192\.0\.2\.1:22 .*rules\[0\]/),
    expect.stringMatching(/rules\[1\].*no route matches/),
  ]);
  const update = (patch: object) => plan("frp_proxy_update", { name: "ssh", patch });
  expect(await update({ name: "shell" })).toMatchObject(allowed);
  expect(await update({ transport: { useCompression: true } })).toMatchObject(allowed);
  expect(await update({ remotePort: 6001 })).toMatchObject(denied("deny"));
  expect(await update({ localIP: "127.0.0.1", localPort: 5432 })).toMatchObject(denied("deny"));
  const { changeId } = await write("frp_proxy_remove", { name: "ssh" });
  expect(await write("change_undo", { changeId })).toMatchObject({ error: { code: "denied" } });
});

test("requireProtection counts a check anywhere on the chain, and a route that inherits requests", async () => {
  const guard = { rules: [{ audience: "internet", except: ["http://www.example.com*"], requireProtection: true }] };
  const { plan } = await networkOfFiles(guard, (gateway) => ({
    proxies: [
      http("site", "app.example.com", 3000),
      http("admin", "app.example.com", 3000, { locations: ["/admin"], ...PASSWORD }),
      http("locked", "locked.test", gateway, PASSWORD),
    ],
  }));
  const refused = denied("requireProtection");
  expect(await plan("frp_proxy_add", http("new", "new.example.com", 3000))).toMatchObject(refused);
  expect(await plan("frp_proxy_disable", { name: "admin" })).toMatchObject(refused);
  const patch = { httpUser: null, httpPassword: null };
  expect(await plan("frp_proxy_update", { name: "locked", patch })).toMatchObject(refused);
  expect(await plan("frp_proxy_add", http("www", "www.example.com", 3000))).toMatchObject(allowed);
  expect(await plan("add_service", { host: "locked.test", port: 3000 })).toMatchObject(allowed);
});

test("maxTtl asks for a lease that is short enough, on any hop, and no rule holds up a lease's end", async () => {
  const guard = {
    rules: [
      { audience: "internet", system: "frp", maxTtl: "8h" },
      { system: "frp", keepOpen: true },
    ],
  };
  const { instance, plan, write, gateway } = await networkOfFiles(guard);
  const proxy = http("demo", "demo.test", gateway);
  expect(await plan("frp_proxy_add", proxy)).toMatchObject(denied("8h at most"));
  expect(await plan("frp_proxy_add", { ...proxy, ttl: "9h" })).toMatchObject(denied("8h at most"));
  expect((await write("frp_proxy_add", { ...proxy, ttl: "8h" })).applied).toBe(true);
  expect((await write("add_service", { host: "demo.test", port: WEB })).applied).toBe(true);
  instance.clock.advance(8 * 3_600_000 + 5000);
  await expect
    .poll(() => instance.journal().at(-1))
    .toMatchObject({
      tool: "lease_expiry",
      status: "applied",
      exposure: { closed: [{ entry: "http://demo.test", target: `localhost:${WEB}` }] },
    });
});

test("maxTtl counts extensions and keep from the change, for whatever has inherited the lease", async () => {
  const { instance, plan, write } = await networkOfFiles({ rules: [{ audience: "internet", maxTtl: "8h" }] });
  const secret = { name: "demo", type: "stcp", localPort: WEB, secretKey: "a-secret-key" };
  const { changeId } = await write("frp_proxy_add", { ...secret, ttl: "4h" });
  expect(await plan("lease_update", { changeId, keep: true })).toMatchObject(allowed);
  const patch = { type: "tcp", remotePort: 6000, secretKey: null };
  expect((await write("frp_proxy_update", { name: "demo", patch })).applied).toBe(true);
  instance.clock.advance(3 * 3_600_000);
  expect(await plan("lease_update", { changeId, ttl: "4h" })).toMatchObject(allowed);
  expect(await plan("lease_update", { changeId, ttl: "6h" })).toMatchObject(denied("8h at most"));
  expect(await plan("lease_update", { changeId, keep: true })).toMatchObject(denied("8h at most"));
  const changes = [
    { tool: "frp_proxy_remove", args: { name: "demo" } },
    { tool: "frp_proxy_add", args: { ...tcp("again", WEB, 6000), transport: { useCompression: true } } },
  ];
  expect(await plan("change_batch", { changes })).toMatchObject(denied("8h at most"));
});

test("an agent cannot stop a gateway that carries a row which is kept open, and the owner can", async () => {
  const { instance, write } = await networkOfFiles(
    { rules: [{ audience: "internet", keepOpen: true }] },
    (gateway) => ({
      proxies: [http("shop", "shop.test", gateway)],
      services: [{ host: "shop.test", paths: [{ target: WEB }] }],
    }),
  );
  instance.inProcess.add("proxy");
  expect((await write("proxy_start", {})).applied).toBe(true);
  expect(await write("proxy_stop", {})).toMatchObject(denied("keepOpen"));
  expect((await instance.cli("proxy", "stop")).code).toBe(0);
});

test.each([
  ["http://a.example.com:8080/admin*", "http://a.example.com/admin", true],
  ["HTTP://A.example.com/", "http://a.example.com", true],
  ["http://a.example.com*", "http://a.<subDomainHost>", true],
  ["http://b.example.com*", "http://a.<subDomainHost>", false],
  ["tcp://*:2222", "tcp://vps:22222", false],
])("the pattern %s against frp's entry %s is %s", (pattern, entry, matches) => {
  expect(appliesTo({ entry: [pattern] }, { entryPortVaries: true, entry })).toBe(matches);
});

test("keepOpen refuses whatever takes the row away, at either end of its chain", async () => {
  const guard = { rules: [{ entry: ["tcp://*:2222", "http://shop.test"], keepOpen: true }] };
  const { plan } = await networkOfFiles(guard, (gateway) => ({
    proxies: [tcp("ssh", 22, 2222), tcp("other", 22, 2223), http("shop", "shop.test", gateway)],
    services: [{ host: "shop.test", paths: [{ targets: [{ target: 3000 }, { target: 3001 }] }] }],
  }));
  for (const [tool, args] of [
    ["frp_proxy_remove", { name: "ssh" }],
    ["frp_proxy_disable", { name: "ssh" }],
    ["frp_proxy_update", { name: "ssh", patch: { remotePort: 2224 } }],
    ["frp_proxy_update", { name: "ssh", patch: { localPort: 23 } }],
    ["frp_proxy_update", { name: "ssh", patch: { healthCheck: { type: "http", path: "/" } } }],
    ["frp_proxy_update", { name: "ssh", patch: { name: "shell", transport: { proxyProtocolVersion: "v2" } } }],
    ["frp_proxy_update", { name: "shop", patch: { healthCheck: { type: "tcp" } } }],
    ["remove_service", { host: "shop.test" }],
  ]) {
    expect(await plan(tool, args), tool).toMatchObject(denied("keepOpen"));
  }
  expect(await plan("frp_proxy_update", { name: "ssh", patch: { name: "shell" } })).toMatchObject(allowed);
  expect(await plan("frp_proxy_remove", { name: "other" })).toMatchObject(allowed);
  expect(await plan("update_service", { host: "shop.test", port: 3000 })).toMatchObject(allowed);
  const checked = await plan("frp_proxy_update", { name: "other", patch: { healthCheck: { type: "tcp" } } });
  expect([checked.dryRun, checked.risks]).toEqual([true, undefined]);
});

test("keepOpen refuses to change how the connector shakes hands with the backend", async () => {
  const { plan, write } = await networkOfFiles({ rules: [{ entry: "https://nas.example.com*", keepOpen: true }] });
  const route = { tunnel: "home", hostname: "nas.example.com" };
  const service = `https://localhost:${WEB}`;
  await write("tunnel_route_add", { ...route, service, originRequest: { noTLSVerify: true } });
  const update = (originRequest: object) => plan("tunnel_route_update", { ...route, originRequest });
  expect(await update({ noTLSVerify: null })).toMatchObject(denied("Changing noTLSVerify could close"));
  expect(await update({ originServerName: "other" })).toMatchObject(denied("keepOpen"));
  expect(await update({ connectTimeout: "40s" })).toMatchObject(allowed);
});

test.each([
  [{ audience: "internet" }, "needs one of"],
  [{ audience: "public", deny: true }, "internet"],
  [{ ports: [70_000], deny: true }, "expected a port"],
  [{ ports: "90-80", deny: true }, "expected a port"],
  [{ ports: [], deny: true }, "empty list"],
  [{ port: 22, deny: true }, "port"],
  [{ maxTtl: "8" }, "duration"],
  [{ deny: true, keepOpen: true }, "both"],
])("the rule %j is a mistake", (rule, words) => {
  expect(rules.safeParse([rule]).error?.issues[0].message).toContain(words);
});

test("a rule that names no system stops every write, with its line", async () => {
  const agent = await connect(newInstance("guard:\n  rules:\n    - { system: gateway, deny: true }\n"));
  const { code, message } = await agent.error("add_service", { host: "api.test", port: 3000 });
  expect({ code, message }).toEqual({ code: "invalid_input", message: expect.stringMatching(/yaml:3: .*proxy/) });
  expect((await agent.call("server_info")).warnings).toEqual([expect.stringContaining("netwright.yaml:3")]);
});
