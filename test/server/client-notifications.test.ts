import { Client as ModernClient, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { ToolListChangedNotificationSchema } from "@modelcontextprotocol/sdk/types.js";
import { expect, test } from "vitest";
import { connect, newClient } from "../support/agent.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";
import { connectOverHttp, serve } from "../support/serve.js";

function listening(changed) {
  const client = newClient();
  client.setNotificationHandler(ToolListChangedNotificationSchema, changed);
  return client;
}

const CLIENTS = {
  stdio: async (instance, changed) => (await connect(instance, [], listening(changed))).client,
  SSE: async (instance, changed) =>
    (await connectOverHttp(instance, await serve(instance), "/sse", listening(changed))).client,
  "HTTP of 2026": async (instance, changed) => {
    const { url, token } = await serve(instance);
    const client = new ModernClient(
      { name: "test", version: "1" },
      { versionNegotiation: { mode: { pin: "2026-07-28" } } },
    );
    client.setNotificationHandler("notifications/tools/list_changed", changed);
    instance.beforeRemoval(() => client.close());
    const requestInit = { headers: { authorization: `Bearer ${token}` } };
    await client.connect(new StreamableHTTPClientTransport(new URL(`${url}/mcp`), { requestInit }));
    await client.listen({ toolsListChanged: true });
    return client;
  },
};

test.each(Object.keys(CLIENTS))("a client on %s is told when a system is added or removed", async (name) => {
  const instance = newInstance({ name: "a" });
  let changes = 0;
  const client = await CLIENTS[name](instance, () => changes++);
  const hasFrp = async () => (await client.listTools()).tools.some((tool) => tool.name === "frp_status");
  const changesSoon = () => {
    instance.clock.advance(1000);
    return changes;
  };
  expect(await hasFrp()).toBe(false);
  instance.configure({ frp: {} });
  await expect.poll(changesSoon).toBe(1);
  expect(await hasFrp()).toBe(true);
  instance.configure({ name: "b" });
  await expect.poll(changesSoon).toBe(2);
  expect(await hasFrp()).toBe(false);
});

test("a client that began with a broken guard is told when the guard is mended", async () => {
  const instance = newInstance({ guard: { readOnly: "perhaps" } });
  let changes = 0;
  const client = await CLIENTS.stdio(instance, () => changes++);
  await expect(client.listTools()).rejects.toThrow(/readOnly/);
  instance.configure({ guard: {} });
  await expect
    .poll(() => {
      instance.clock.advance(1000);
      return changes;
    })
    .toBe(1);
  expect((await client.listTools()).tools.map(({ name }) => name)).toContain("add_service");
});

test("a call that waits for a restart says so, with progress that only grows", async () => {
  const restart = ["sh", "-c", "until [ -e go ]; do sleep 0.05; done; exit 1"];
  const instance = newInstance({ tunnels: { home: { provider: "cloudflared", config: "config.yml", restart } } });
  instance.write("config.yml", "tunnel: home\ningress:\n  - service: http_status:404\n");
  const { client } = await connect(instance);
  const seen = [];
  const route = {
    tunnel: "home",
    hostname: "a.example.com",
    service: `http://localhost:${await heldPort()}`,
    confirm: true,
  };
  const call = client.callTool({ name: "tunnel_route_add", arguments: route }, undefined, {
    onprogress: (progress) => seen.push(progress),
    timeout: 120_000,
  });
  await expect.poll(() => seen.at(-1)?.message).toMatch(/^Waiting for .*a\.example\.com.* to take effect/);
  instance.write("go", "");
  await call;
  expect(seen.map(({ progress }) => progress)).toEqual(seen.map((_, index) => index + 1));
});
