import { expect, test } from "vitest";
import { DB, http, networkOfFiles, SIGNATURE, WEB } from "./setup.js";

const ttl = "1h";
const app = (target: number, more = {}) => ({ host: "app.test", paths: [{ target, ...more }] });
const noDatabase = { rules: [{ audience: "internet", ports: [DB], deny: true }] };

test("a route behind a temporary protection is a risk, and breaks requireProtection", async () => {
  for (const guard of [{}, { rules: [{ audience: "internet", requireProtection: true }] }]) {
    const { plan, write, gateway } = await networkOfFiles(guard, () => ({ services: [app(WEB)] }));
    const { changeId } = await write("update_service", { host: "app.test", signature: SIGNATURE, ttl });
    const publish = () => plan("frp_proxy_add", http("site", "app.test", gateway));
    const { risks, error } = await publish();
    expect(error?.code).toBe(guard.rules && "denied");
    expect(error?.message ?? risks.at(-1)).toMatch(
      new RegExp(`^When the lease of ${changeId} ends, this .*localhost:${WEB} open at http://app.test`),
    );
    await write("lease_update", { changeId, keep: true });
    expect((await publish()).risks).toEqual([expect.stringContaining("behind")]);
  }
});

test.each([
  ["moved", [app(DB)], "update_service", { port: WEB }],
  ["removed", [app(DB)], "remove_service", {}],
  ["hidden", [{ ...app(DB), host: "*.test" }], "add_service", { port: WEB }],
])("a denied backend cannot be published while it is %s for a time", async (_how, services, tool, args) => {
  const { plan, write, gateway } = await networkOfFiles(noDatabase, () => ({ services }));
  const { changeId } = await write(tool, { host: "app.test", ...args, ttl });
  const denied = { code: "denied", message: expect.stringContaining(`When the lease of ${changeId} ends`) };
  expect((await plan("frp_proxy_add", http("site", "app.test", gateway))).error).toMatchObject(denied);
  const route = { tunnel: "home", hostname: "app.example.com", service: `http://localhost:${gateway}` };
  const { error } = await plan("tunnel_route_add", { ...route, originRequest: { httpHostHeader: "app.test" } });
  expect(error).toMatchObject(denied);
});

test("a denied backend cannot be put behind a proxy that is closed for a time", async () => {
  const { plan, write } = await networkOfFiles(noDatabase, (port) => ({ proxies: [http("site", "app.test", port)] }));
  const { changeId } = await write("frp_proxy_disable", { name: "site", ttl });
  expect((await plan("add_service", { host: "app.test", port: DB })).error.message).toContain(`lease of ${changeId}`);
  expect((await plan("add_service", { host: "app.test", port: WEB })).risks).toEqual([
    expect.stringContaining(`localhost:${WEB} open at http://app.test (internet)`),
  ]);
  expect((await plan("add_service", { host: "other.test", port: DB })).risks).toBeUndefined();
});

test("a lease whose end only closes adds no risk", async () => {
  const guard = { rules: [{ audience: "internet", requireProtection: true }] };
  const { plan, write, gateway } = await networkOfFiles(guard);
  await write("add_service", { host: "app.test", port: WEB, signature: SIGNATURE, ttl });
  const { risks, warnings, error } = await plan("frp_proxy_add", http("site", "app.test", gateway));
  expect([error, risks, warnings]).toEqual([undefined, [expect.stringContaining("behind")], undefined]);
});
