import { expect, test } from "vitest";
import { refuse, startCloudflare } from "../fakes/cloudflare.js";
import { DB, http, networkOfFiles, PASSWORD, SIGNATURE, tcp, WEB } from "./setup.js";

const human = { approval: "human" };

test("disabling a proxy is risky when another takes its requests without the password, and says so everywhere", async () => {
  const { instance, agent, plan, write } = await networkOfFiles(human, () => ({
    proxies: [
      http("site", "app.example.com", WEB),
      http("admin", "app.example.com", WEB, { locations: ["/admin"], ...PASSWORD }),
      http("docs", "app.example.com", WEB, { locations: ["/docs"] }),
    ],
  }));
  const exposure = {
    opened: [],
    closed: [],
    changed: [
      {
        system: "frp",
        audience: "internet",
        entry: "http://app.example.com/admin",
        hops: ["frp proxy site"],
        target: `127.0.0.1:${WEB}`,
        protection: "none",
        before: { audience: "internet", target: `127.0.0.1:${WEB}`, protection: "password" },
        inheritedBy: "http://app.example.com",
      },
    ],
  };
  expect((await plan("frp_proxy_disable", { name: "docs" })).risks).toBeUndefined();
  expect((await plan("frp_proxy_disable", { name: "site" })).exposure.closed).toHaveLength(1);
  const { error } = await write("frp_proxy_disable", { name: "admin" });
  expect(error).toMatchObject({ code: "approval_pending", exposure });
  expect(error.risks).toEqual([expect.stringMatching(/app\.example\.com\/admin .*with no password/)]);

  const { stdout } = await instance.cli("approve", error.changeId, "--yes");
  expect(stdout).toContain(`~ changes http://app.example.com/admin -> 127.0.0.1:${WEB} (internet, no protection)`);
  expect(await agent.call("audit_get", { changeId: error.changeId })).toMatchObject({ status: "applied", exposure });
  const undone = await agent.call("change_undo", { changeId: error.changeId, confirm: true, dryRun: true });
  expect(undone.exposure.opened).toMatchObject([{ entry: "http://app.example.com/admin", protection: "password" }]);
  expect(agent.seen + instance.read("state/audit.jsonl")).not.toContain(PASSWORD.httpPassword);
});

test("an edit of a gateway route is risky only where something publishes it", async () => {
  const paths = [
    { path: "/", target: WEB },
    { path: "/hook", target: WEB, signature: SIGNATURE },
  ];
  const { plan } = await networkOfFiles(human, (gateway) => ({
    services: ["shop.test", "private.test"].map((host) => ({ host, paths: structuredClone(paths) })),
    ingress: [
      {
        hostname: "shop.example.com",
        service: `http://localhost:${gateway}`,
        originRequest: { httpHostHeader: "shop.test" },
      },
    ],
  }));
  for (const [tool, args, words] of [
    ["remove_service", { path: "/hook" }, /shop\.example\.com\/hook .*with no signature/],
    ["update_service", { path: "/hook", hostHeader: "admin.internal" }, /hostHeader.*shop\.example\.com\/hook/],
    ["update_service", { path: "/hook", stripPrefix: true }, /stripPrefix/],
    ["update_service", { path: "/", rateLimit: { requests: 1000 } }, /rateLimit/],
    ["update_service", { path: "/", port: 5432 }, /localhost:5432 public.*PostgreSQL/],
    ["add_service", { path: "/hook/open", port: WEB }, /skip the signature/],
  ] as const) {
    expect((await plan(tool, { host: "shop.test", ...args })).risks?.join(" ")).toMatch(words);
    expect((await plan(tool, { host: "private.test", ...args })).risks, tool).toBeUndefined();
  }
  expect((await plan("update_service", { host: "shop.test", path: "/", timeout: "5s" })).exposure).toBeUndefined();
  expect((await plan("update_service", { host: "private.test", path: "/hook", signature: null })).risks).toHaveLength(
    1,
  );
  const closing = await plan("remove_service", { host: "shop.test" });
  expect([closing.risks, closing.exposure.closed.length]).toEqual([undefined, 4]);
});

test("a batch is judged by where it ends, through the chain that it builds", async () => {
  const { plan, gateway } = await networkOfFiles({}, () => ({ proxies: [tcp("old", WEB, 6000)] }));
  const { exposure, risks } = await plan("change_batch", {
    changes: [
      { tool: "add_service", args: { host: "db.test", port: 5432 } },
      { tool: "frp_proxy_add", args: tcp("raw", gateway, 6001) },
      { tool: "frp_proxy_disable", args: { name: "old" } },
    ],
  });
  expect(exposure).toMatchObject({
    opened: [
      { audience: "internet", hops: ["frp proxy raw", "gateway db.test"], target: "localhost:5432" },
      { audience: "local", target: "localhost:5432" },
    ],
    closed: [{ entry: "tcp://frp.example.com:6000" }],
    changed: [],
  });
  expect(risks).toContain("Port 5432 is usually the PostgreSQL database.");
});

test("an approval ends in conflict when its route has been published further meanwhile", async () => {
  const { instance, write, gateway } = await networkOfFiles(human, (port) => ({ proxies: [tcp("raw", port, 6000)] }));
  const { changeId } = (await write("add_service", { host: "a.test", port: WEB })).error;
  instance.write("config.yml", `ingress:\n  - service: tcp://localhost:${gateway}\n`);
  const { code, stderr } = await instance.cli("approve", changeId, "--yes");
  expect([code, stderr]).toEqual([1, expect.stringContaining("public at https://*")]);
});

async function withCloudflare(guard: object) {
  const { cloudflare, tunnel } = await startCloudflare();
  const network = await networkOfFiles(guard, undefined, { prod: cloudflare.settings(tunnel) });
  network.instance.beforeRemoval(cloudflare.close);
  const takeDown = () => {
    cloudflare.intercept = () => refuse(400, 1000, "Out of order");
    network.instance.clock.advance(180_000);
  };
  return { ...network, cloudflare, takeDown };
}

test("local writes ask a remote API once a minute, and see at once what netwright has published there", async () => {
  const { instance, cloudflare, plan, write, gateway, takeDown } = await withCloudflare({});
  for (const host of ["a.test", "b.test"]) await write("add_service", { host, port: WEB });
  expect((await instance.cli("call", "add_service", JSON.stringify({ host: "c.test", port: WEB }))).code).toBe(0);
  expect(cloudflare.requests).toHaveLength(1);
  const route = { hostname: "a.example.com", service: `http://localhost:${gateway}` };
  await write("tunnel_route_add", { tunnel: "prod", ...route, originRequest: { httpHostHeader: "a.test" } });
  const retarget = async () => (await plan("update_service", { host: "a.test", port: 3001 })).risks;
  takeDown();
  expect(await retarget()).toEqual([expect.stringContaining("https://a.example.com")]);
  cloudflare.intercept = undefined;
  instance.clock.advance(61_000);
  expect(await retarget()).toEqual([expect.stringContaining("https://a.example.com")]);
});

test("while an API is down, a local route is judged by the last known map, with its age", async () => {
  const { agent, write, takeDown } = await withCloudflare(human);
  await agent.call("exposure_map");
  takeDown();
  const added = await write("add_service", { host: "a.test", port: WEB });
  expect(added.warnings).toContainEqual(expect.stringMatching(/tunnel prod .* 3 minutes old.*Out of order/));
  expect(added.applied).toBe(true);
});

test("with no last known map it waits for a person, and closing does not", async () => {
  const { instance, write, takeDown } = await withCloudflare(human);
  takeDown();
  instance.write("services.yaml", "services: [{host: old.test, paths: [{target: WEB}]}]");
  expect((await write("add_service", { host: "a.test", port: WEB })).error.code).toBe("approval_pending");
  expect((await write("remove_service", { host: "old.test" })).applied).toBe(true);
});

test("a change that could break a rule through a system that is down waits for a person, whatever the approval", async () => {
  const rules = [
    { audience: "internet", ports: [DB], deny: true },
    { entry: "https://*", keepOpen: true },
  ];
  const { instance, write, takeDown } = await withCloudflare({ rules });
  await write("add_service", { host: "old.test", port: DB });
  takeDown();
  const { error } = await write("add_service", { host: "db.test", port: DB });
  expect(error).toMatchObject({ code: "approval_pending", message: expect.stringMatching(/rules\[0\].*tunnel prod/) });
  expect((await write("add_service", { host: "web.test", port: WEB })).applied).toBe(true);
  expect((await write("remove_service", { host: "old.test" })).applied).toBe(true);
  expect((await instance.cli("approve", error.changeId, "--yes")).code).toBe(0);
});

test.each(["TCP", undefined])("a proxy of the type %s is unknown on the map, not missing from it", async (type) => {
  const { agent } = await networkOfFiles({}, () => ({ proxies: [{ ...tcp("web", WEB, 6000), type }] }));
  expect((await agent.call("exposure_map")).unknown).toEqual([
    { system: "frp", reason: expect.stringMatching(/^frpc.toml:\d+: the proxy "web" has no "type"/) },
  ]);
});

test.each([
  ["a host that cloudflared never finds", { hostname: "*.Example.com" }],
  ["an expression that no path can match", { hostname: "*.example.com", path: "^api" }],
])("a rule with %s hides nothing behind it", async (_, dead) => {
  const ingress = [
    { ...dead, service: "http_status:403" },
    { hostname: "*.example.com", service: `http://localhost:${WEB}` },
  ];
  const { agent } = await networkOfFiles({}, () => ({ ingress }));
  const { items } = await agent.call("exposure_map", { system: "tunnel" });
  expect(items).toMatchObject([{ entry: "https://*.example.com", target: `localhost:${WEB}` }]);
  const { hops } = await agent.call("exposure_trace", { url: "https://a.example.com/api" });
  expect(hops[0].detail).toContain(`to http://localhost:${WEB}`);
});
