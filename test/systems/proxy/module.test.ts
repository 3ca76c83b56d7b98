import { expect, test } from "vitest";
import { openInstance } from "../../../src/instance/instance.js";
import { hostNameOf } from "../../../src/routes/match.js";
import { checks, reservedEndpoints } from "../../../src/systems/proxy/module.js";
import { routesOf, RouteTable } from "../../../src/systems/proxy/route-table.js";
import { service } from "../../../src/systems/proxy/service.js";
import { FREE_PORTS, newBackend, newGateway } from "../../support/gateway.js";
import { newInstance } from "../../support/instance.js";
import { freePort } from "../../support/network.js";

const opened = ({ dir }) => openInstance(dir, {}, ["gateway"]);
async function checksOf(instance) {
  const all = await checks({ instance: await opened(instance) });
  return Object.fromEntries(all.map(({ name, ...check }) => [name, check]));
}

test("the checks pass on a running gateway", async () => {
  const found = await checksOf((await newGateway()).instance);
  expect(Object.values(found).map(({ status }) => status)).toEqual(["ok", "ok", "ok"]);
  expect(found["local CA"].detail).toContain("valid until");
});

test("each failing check names its fix", async () => {
  const { port } = await newBackend();
  const instance = newInstance({
    gateway: { ...FREE_PORTS, httpsPort: port, engine: "caddy", caddyAdmin: `localhost:${await freePort()}` },
  });
  instance.write("services.yaml", "services: [{ host: a.test, paths: [{ target: 9, rateLimit: { requests: 1 } }] }]\n");
  instance.write("ca/root.pem", "oops");
  const failing = (fix) => ({ status: "fail", fix: expect.stringContaining(fix) });
  expect(await checksOf(instance)).toMatchObject({
    "services.yaml": failing("gateway.engine"),
    gateway: failing("gateway.httpsPort"),
    "local CA": failing("netwright ca trust"),
    "Caddy's admin API": failing("gateway.caddyAdmin"),
  });
});

test("a route that always sends a local Host may lead to the gateway, and none to its metrics", async () => {
  const gateway = { httpPort: await freePort(), httpsPort: await freePort(), metricsPort: await freePort() };
  const reserved = await reservedEndpoints(await opened(newInstance({ gateway })));
  const serves = (port, host) => reserved.find((endpoint) => endpoint.port === port).servesHost?.(host) ?? false;
  expect([serves(gateway.httpPort, "api.test"), serves(gateway.httpsPort, "API.test:443")]).toEqual([true, true]);
  expect([serves(gateway.httpPort, "example.com"), serves(gateway.metricsPort, "api.test")]).toEqual([false, false]);
});

test("a route is matched without a gateway, with its service's settings filled in", () => {
  const paths = [{ target: 1 }, { path: "/é", target: 2, timeout: "1s" }];
  const services = [service.parse({ host: "*.app.test", timeout: "5s", paths })];
  const table = new RouteTable(routesOf(services));
  expect(table.match(hostNameOf("A.app.test:80"), "/x")).toMatchObject({
    host: "*.app.test",
    target: 1,
    timeout: "5s",
  });
  expect(table.match("a.app.test", "/%C3%A9/x")).toMatchObject({ target: 2, timeout: "1s" });
  expect(table.match("app.test", "/")).toBeUndefined();
});
