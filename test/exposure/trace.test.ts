import { request } from "undici";
import { expect, test } from "vitest";
import { connect } from "../support/agent.js";
import { newInstance } from "../support/instance.js";
import { listen } from "../support/network.js";
import { wholeNetwork } from "./network.js";

const SHOP = "https://shop.example.com/api/cart";

async function brokenHop(agent, url) {
  const { ok, broken } = await agent.call("exposure_trace", { url });
  if (broken) expect({ ok, fix: broken.fix }).toEqual({ ok: false, fix: expect.any(String) });
  return broken && `${broken.system} ${broken.hop}`;
}

test("as each hop of a tunnel's chain is broken in turn, the trace names it", async () => {
  const { agent, write, service, route, backend, connector, httpPort } = await wholeNetwork();
  const whole = await agent.call("exposure_trace", { url: `${SHOP}?token=from-the-caller` });
  expect(whole).toMatchObject({ ok: true, url: SHOP });
  expect(whole.hops.map(({ hop }) => hop)).toEqual(["rule", "connector", "gateway", "route", "backend"]);
  expect(await brokenHop(agent, "https://shop.example.com/apix")).toBe("tunnel rule");
  expect(await brokenHop(agent, "http://shop.test:1/")).toBe("proxy gateway");

  await backend.close();
  expect(await brokenHop(agent, SHOP)).toBe("proxy backend");
  await (await request(`http://127.0.0.1:${httpPort}/api/cart`, { headers: { host: "shop.test" } })).body.dump();
  expect((await agent.call("exposure_trace", { url: SHOP })).logs).toEqual([
    expect.stringContaining("GET shop.test/api/cart 502"),
  ]);
  await write("change_undo", { changeId: service.changeId });
  expect(await brokenHop(agent, SHOP)).toBe("proxy route");
  await write("proxy_stop");
  expect(await brokenHop(agent, SHOP)).toBe("proxy gateway");
  connector.readyConnections = 0;
  expect(await brokenHop(agent, SHOP)).toBe("tunnel connector");
  await write("change_undo", { changeId: route.changeId });
  expect(await brokenHop(agent, SHOP)).toBe("core rule");
});

test("and so it does for an frp proxy", async () => {
  const { instance, agent, write, database, frpc, remotePort } = await wholeNetwork();
  const url = `tcp://127.0.0.1:${remotePort}`;
  expect(await brokenHop(agent, url)).toBeUndefined();
  database.close();
  expect(await brokenHop(agent, url)).toBe("frp backend");

  await write("frp_proxy_disable", { name: "db" });
  expect(await brokenHop(agent, url)).toBe("frp rule");
  const web = `[[proxies]]\nname = "web"\ntype = "http"\nlocalPort = ${frpc.frps.vhost.port}\ncustomDomains = ["*.example.org"]\n`;
  instance.write("frpc.toml", `log.to = "frpc.log"\n${frpc.header}${web}`);
  instance.write(
    "frpc.log",
    "[W] [abc] [web] start error: router config conflict\n[I] [abc] [other] start proxy success\n",
  );
  expect(await agent.call("exposure_trace", { url: "http://a.example.org/" })).toMatchObject({
    broken: { hop: "proxy" },
    logs: [expect.stringContaining("router config conflict")],
  });
  await frpc.admin.close();
  expect(await brokenHop(agent, "http://a.example.org/")).toBe("frp connector");
});

test("and for a tailnet device and a Ziti service", async () => {
  const { agent, write, tailscale, ziti } = await wholeNetwork();
  expect((await agent.call("exposure_trace", { url: "https://web.example.ts.net" })).ok).toBeNull();
  tailscale.devices[2].connectedToControl = false;
  expect(await brokenHop(agent, "https://web.example.ts.net")).toBe("tailscale device");

  expect(await brokenHop(agent, "http://wiki.ziti")).toBeUndefined();
  expect(await brokenHop(agent, "https://wiki.ziti")).toBe("ziti rule");
  await write("ziti_service_publish", {
    name: "git",
    intercept: "git.ziti:80",
    target: "localhost:8082",
    dial: ["#all"],
    bind: ["#servers"],
  });
  expect(await brokenHop(agent, "http://git.ziti")).toBe("ziti connector");
  await ziti.close();
  expect(await agent.call("exposure_trace", { url: "http://git.ziti" })).toMatchObject({
    ok: null,
    unknown: [{ system: "ziti" }],
  });
});

test("it connects neither to the URL nor to a target that the guard does not allow", async () => {
  const instance = newInstance({ gateway: { httpPort: 0, httpsPort: 0 } });
  const bystander = await listen();
  instance.beforeRemoval(bystander.close);
  let connections = 0;
  bystander.server.on("connection", () => connections++);
  // 0.0.0.0 reaches this machine, but is not loopback to the guard.
  instance.write("services.yaml", `services: [{ host: nas.test, paths: [{ target: "0.0.0.0:${bystander.port}" }] }]`);
  const agent = await connect(instance);
  expect(await brokenHop(agent, bystander.url)).toBe("core rule");
  expect((await agent.call("exposure_trace", { url: "nas.test" })).hops.at(-1)).toMatchObject({
    hop: "backend",
    status: "unknown",
  });
  await agent.call("exposure_map");
  expect(connections).toBe(0);
  expect((await agent.error("exposure_trace", { url: "http://" })).code).toBe("invalid_input");
});
