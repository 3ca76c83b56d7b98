import { expect, test } from "vitest";
import { resolveSecretArgument } from "../../src/changes/guard/secrets.js";
import { checkSocketTarget, checkTarget, isTargetAllowed } from "../../src/changes/guard/targets.js";
import { openInstance } from "../../src/instance/instance.js";
import { connect } from "../support/agent.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";

const port = await heldPort();

const guarded = (guard, env = {}) => openInstance(newInstance({ guard }).dir, env, ["guard"]);

test("real domains and targets off loopback are refused, and the refusals are journalled", async () => {
  const instance = newInstance();
  const agent = await connect(instance);
  const refused = [
    { host: "google.com", port },
    { host: "api.test.evil.com", port },
    { host: "api.test", target: "http://192.0.2.10:80", dryRun: true },
    { host: "api.test", targets: [{ target: String(port) }, { target: "localhost.invalid:80" }], dryRun: true },
  ];
  for (const args of refused) expect((await agent.error("add_service", args)).code).toBe("denied");
  expect(agent.seen).toContain('adding \\"192.0.2.10:80\\" to guard.allowTargets');
  expect(instance.journal().map(({ status, args }) => [status, args.host])).toEqual(
    refused.map(({ host }) => ["refused", host]),
  );
  expect((await agent.call("list_services")).total).toBe(0);
});

test("API.Test. means api.test", async () => {
  const agent = await connect(newInstance());
  await agent.call("add_service", { host: "API.Test.", port });
  expect((await agent.call("add_service", { host: "api.test", port })).applied).toBe(false);
  expect((await agent.call("list_services")).items).toEqual([
    { host: "api.test", paths: [{ path: "/", target: `http://localhost:${port}` }] },
  ]);
});

test("an entry that the owner wrote can be edited and removed, but its target cannot be reused", async () => {
  const instance = newInstance();
  instance.write(
    "services.yaml",
    "services:\n  - host: nas.test\n    paths: [{ path: /, target: 'http://nas.invalid:5000' }]\n",
  );
  const agent = await connect(instance);
  expect((await agent.call("update_service", { host: "nas.test", timeout: "5s", dryRun: true })).diff).toContain(
    "+timeout",
  );
  expect((await agent.error("update_service", { host: "nas.test", target: "nas.invalid:22", dryRun: true })).code).toBe(
    "denied",
  );
  expect((await agent.error("add_service", { host: "b.test", target: "nas.invalid:5000", dryRun: true })).code).toBe(
    "denied",
  );
  expect((await agent.call("remove_service", { host: "nas.test" })).applied).toBe(true);
});

test("an edit of the guard holds from the next call, and a misspelt one stops everything", async () => {
  const instance = newInstance();
  const agent = await connect(instance);
  const add = { host: "api.test", port };
  const cases = [
    [{ readOnly: true }, "guard.readOnly"],
    [{ denyTools: ["add_*"] }, "guard.denyTools"],
    [{ allowTools: ["list_services"] }, "guard.allowTools"],
    [{ allowHosts: ["*.dev.test"] }, "guard.allowHosts"],
  ];
  for (const [guard, setting] of cases) {
    instance.configure({ guard });
    expect(await agent.error("add_service", add)).toMatchObject({
      code: "denied",
      hint: expect.stringContaining(setting),
    });
  }
  instance.configure("version: 1\ngaurd: { readOnly: true }\n");
  expect((await agent.error("add_service", add)).message).toBe(
    'netwright.yaml:2: Unknown key "gaurd"; did you mean "guard"?',
  );
  instance.configure("guard:\n  readonly: true\n");
  expect((await agent.error("add_service", add)).message).toMatch(/^netwright.yaml:2: .*did you mean "readOnly"/);
});

test.each([
  [[], "127.0.0.9", 80, true],
  [[], "::1", 80, true],
  [[], "::ffff:127.0.0.1", 80, true],
  [[], "LOCALHOST.", 80, true],
  [[], "0.0.0.0", 80, false],
  [[], "localhost.example.com", 80, false],
  [[], "127.0.0.1.example.com", 80, false],
  [[], "localhost/x.example.com", 80, false],
  [["192.0.2.0/24"], "192.0.2.7", 80, true],
  [["192.0.2.0/24"], "::ffff:192.0.2.7", 80, true],
  [["192.0.2.0/24"], "198.51.100.1", 80, false],
  [["192.0.2.0/24:8000-8999"], "192.0.2.7", 8080, true],
  [["192.0.2.0/24:8000-8999"], "192.0.2.7", 22, false],
  [["2001:db8::/32"], "2001:db8::1", 22, true],
  [["[2001:db8::1]:443"], "2001:DB8:0::1", 443, true],
  [["192.0.*"], "192.0.example.com", 80, false],
  [["*.lan"], "NAS.lan", 80, true],
  [["*.lan"], "nas.lan.example.com", 80, false],
  [["web:80"], "web", 81, false],
])("with allowTargets %j, %s port %i is allowed: %s", async (allowTargets, host, port, allowed) => {
  expect(isTargetAllowed(await guarded({ allowTargets }), { host, port })).toBe(allowed);
});

test("a reserved port opens only to an entry that names it", async () => {
  const registry = { reservedEndpoints: async () => [{ host: "0.0.0.0", port: 7400, what: "an admin API" }] };
  const check = async (allowTargets, host) =>
    checkTarget({ instance: await guarded({ allowTargets }), registry }, { host, port: 7400 });
  await expect(check([], "::1")).rejects.toThrow("is an admin API");
  await expect(check(["*"], "127.0.0.2")).rejects.toThrow("is an admin API");
  await expect(check(["localhost:7400"], "127.0.0.1")).resolves.toBeUndefined();
});

test("a socket is allowed only when listed, and not through a dot segment", async () => {
  const instance = await guarded({ allowTargets: ["*", "unix:/srv/app/*"] });
  expect(() => checkSocketTarget(instance, "/srv/app/web.sock")).not.toThrow();
  expect(() => checkSocketTarget(instance, "/srv/app/../other.sock")).toThrow("Unix socket");
});

test("a secret argument cannot read a free path, or send an unlisted secret away", async () => {
  const instance = await guarded({ allowSecrets: ["${SHARED}"] }, { SHARED: "shared-value", OTHER: "other-value" });
  const resolve = (argument, leaves) => resolveSecretArgument(instance, argument, { leaves });
  await expect(resolve("file:secrets/../netwright.yaml", false)).rejects.toThrow("outside");
  await expect(resolve("${OTHER}", true)).rejects.toThrow("sent to another service");
  expect(await resolve("${OTHER}", false)).toBe("other-value");
  expect(await resolve("${SHARED}", true)).toBe("shared-value");
});
