import { expect, onTestFinished, test } from "vitest";
import { LIMITS } from "../../src/limits.js";
import { startTailscale } from "../fakes/tailscale.js";
import { connect } from "../support/agent.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";
import { serve } from "../support/serve.js";

const TOO_LARGE = { error: { code: "too_large" } };
const times = <T>(length: number, make: (index: number) => T) => Array.from({ length }, (_, index) => make(index));
const nested = (depth: number) => `${"[".repeat(depth)}1${"]".repeat(depth)}`;

async function withTailnet() {
  const tailscale = await startTailscale();
  onTestFinished(() => tailscale.close());
  return { tailscale, agent: await connect(newInstance(undefined, tailscale.env)) };
}

test("a file is read up to each limit, and refused by name past it", async () => {
  const instance = newInstance({
    frp: { config: "frpc.toml" },
    tunnels: { home: { provider: "cloudflared", config: "config.yml" } },
  });
  const agent = await connect(instance);
  const readers = {
    "services.yaml": () => agent.attempt("list_services"),
    "frpc.toml": () => agent.attempt("frp_proxy_list"),
    "config.yml": () => agent.attempt("tunnel_route_list", { tunnel: "home" }),
  };
  const comment = (bytes: number) => "#".padEnd(bytes, "x");
  const cases = [
    ["services.yaml", LIMITS.fileBytes, comment],
    ["frpc.toml", LIMITS.fileBytes, comment],
    ["config.yml", LIMITS.fileBytes, comment],
    // The file's own table is the first level.
    ["frpc.toml", LIMITS.nesting, (depth) => `x = ${nested(depth - 1)}`],
    ["config.yml", LIMITS.nesting, (depth) => `x: ${nested(depth - 1)}`],
    ["config.yml", LIMITS.yamlAliases, (count) => `a: &a 1\nb:\n${"  - *a\n".repeat(count)}`],
  ] as const;
  for (const [file, limit, textOf] of cases) {
    instance.write(file, textOf(limit));
    expect.soft(await readers[file](), `${file} at ${limit}`).toMatchObject({ total: 0 });
    instance.write(file, textOf(limit + 1));
    const error = { code: "too_large", message: expect.stringMatching(`${file}.*\\b${limit}\\b`) };
    expect.soft(await readers[file](), `${file} past ${limit}`).toMatchObject({ error });
  }

  instance.write("config.yml", `a0: &a0 x\n${times(30, (n) => `a${n + 1}: &a${n + 1} [*a${n}, *a${n}]\n`).join("")}`);
  expect(await readers["config.yml"]()).toMatchObject(TOO_LARGE);
});

test("arguments and policies are taken up to the limits on nesting and lists", async () => {
  const { agent } = await withTailnet();
  const lint = (policy: unknown) => agent.attempt("tailscale_acl_lint", { policy });
  const cases = [
    [LIMITS.nesting, (depth) => `{"x": ${nested(depth - 1)}}`],
    // The arguments and the policy are two levels.
    [LIMITS.nesting, (depth) => ({ x: JSON.parse(nested(depth - 2)) })],
    [LIMITS.listArgumentItems, (length) => ({ groups: { "group:all": times(length, (n) => `u${n}@example.com`) } })],
  ] as const;
  for (const [limit, policyOf] of cases) {
    expect.soft(await lint(policyOf(limit))).toMatchObject({ valid: true });
    expect.soft(JSON.stringify(await lint(policyOf(limit + 1)))).toMatch(new RegExp(`(than|limit is) ${limit}\\b`));
  }
});

test("an outside API's reply is read up to the limit", async () => {
  const { tailscale, agent } = await withTailnet();
  const listWith = (bytes: number) => {
    tailscale.intercept = () => ({ text: '{"devices":[]}'.padEnd(bytes) });
    return agent.attempt("tailscale_device_list");
  };
  expect(await listWith(LIMITS.responseBytes + 1)).toMatchObject(TOO_LARGE);
  expect(await listWith(LIMITS.responseBytes)).toMatchObject({ total: 0 });
});

test("calls in a tight loop are refused after the burst, and taken again later", async () => {
  const instance = newInstance();
  instance.clock.stop();
  const agent = await connect(instance);
  async function refusedOf(calls: number) {
    const results = [];
    while (results.length < calls) results.push(await agent.attempt("list_services"));
    return results.flatMap(({ error }) => error?.code ?? []);
  }
  expect(await refusedOf(10 * LIMITS.callsPerSecond + 1)).toEqual(["too_large"]);
  instance.clock.advance(1000);
  expect(await refusedOf(LIMITS.callsPerSecond + 1)).toEqual(["too_large"]);
});

test("a request is taken up to the limit over HTTP", async () => {
  const { url, token } = await serve(newInstance());
  const params = { protocolVersion: "2025-06-18", capabilities: {}, clientInfo: { name: "test", version: "1" } };
  const headers = {
    authorization: `Bearer ${token}`,
    "content-type": "application/json",
    accept: "application/json, text/event-stream",
  };
  async function statusFor(bytes: number) {
    const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "initialize", params }).padEnd(bytes);
    const response = await fetch(`${url}/mcp`, { method: "POST", headers, body });
    await response.body?.cancel();
    return response.status;
  }
  expect([await statusFor(LIMITS.requestBytes), await statusFor(LIMITS.requestBytes + 1)]).toEqual([200, 413]);
});

test("a request past the limit on stdio ends the connection with the reason", async () => {
  const agent = await connect(newInstance());
  const search = (bytes: number) => agent.attempt("audit_list", { text: "x".repeat(bytes) });
  expect(await search(LIMITS.requestBytes - 200)).toMatchObject({ items: [] });
  await expect(search(LIMITS.requestBytes)).rejects.toThrow("closed");
  expect(agent.seen).toContain(String(LIMITS.requestBytes));
});

test("an expression that expands too far is refused, and a huge value does not hide a file's faults", async () => {
  const instance = newInstance({ tunnels: { home: { provider: "cloudflared", config: "config.yml" } } });
  instance.write("config.yml", "tunnel: home\n");
  const agent = await connect(instance);
  const route = {
    tunnel: "home",
    hostname: "a.example.com",
    service: `http://localhost:${await heldPort()}`,
    dryRun: true,
  };
  expect((await agent.call("tunnel_route_add", { ...route, pathRegex: ".{1000}" })).diff).toContain("1000");
  expect(await agent.attempt("tunnel_route_add", { ...route, pathRegex: ".{1000}".repeat(20) })).toMatchObject(
    TOO_LARGE,
  );

  instance.write("config.yml", `ingress:\n  - service: ${"x".repeat(30_000)}\n`);
  expect((await agent.call("tunnel_validate", { tunnel: "home" })).valid).toBe(false);
});
