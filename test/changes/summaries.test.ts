import { expect, test } from "vitest";
import { describeEdits } from "../../src/systems/tailscale/policy-editing/edits.js";
import { http, networkOfFiles, PASSWORD, WEB } from "../exposure/setup.js";

test("an update's summary says what changes, and no secret", async () => {
  const { plan } = await networkOfFiles({}, () => ({
    proxies: [http("shop", "shop.example.com", WEB, PASSWORD)],
    ingress: [{ hostname: "a.example.com", service: "hello_world" }],
  }));
  const ofProxy = async (patch) => (await plan("frp_proxy_update", { name: "shop", patch })).summary;
  expect(await ofProxy({ localPort: 4001, transport: { useEncryption: true } })).toBe(
    `Update the frp proxy "shop": localPort from ${WEB} to 4001, transport.useEncryption true`,
  );
  expect(await ofProxy({ httpUser: null, httpPassword: null })).toBe(
    'Update the frp proxy "shop": httpUser removed, httpPassword removed',
  );
  expect((await plan("frp_proxy_update", { name: "shop", generatePassword: true })).summary).toBe(
    'Update the frp proxy "shop": httpPassword replaced',
  );
  const headers = { requestHeaders: { set: { Authorization: "Bearer a-token-of-some-length" } } };
  expect(await ofProxy(headers)).not.toContain("a-token");
  const route = { tunnel: "home", hostname: "a.example.com", service: "http_status:403" };
  expect((await plan("tunnel_route_update", route)).summary).toBe(
    "Change the route a.example.com of home: service from hello_world to http_status:403",
  );
});

test("a policy edit's summary names who gets what", () => {
  const summary = describeEdits([
    { op: "add", section: "grants", value: { src: ["group:eng"], dst: ["tag:db"], ip: ["tcp:5432"] } },
    { op: "remove", section: "groups", name: "group:eng", value: ["ann@example.com"] },
    { op: "add", section: "hosts", name: "nas", value: "10.0.0.7" },
  ]);
  expect(summary).toBe(
    "Edit the policy: add group:eng → tag:db (tcp:5432) to grants, remove ann@example.com from group:eng, add nas (10.0.0.7)",
  );
});
