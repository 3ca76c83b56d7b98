import { Readable } from "node:stream";
import { Agent, request } from "undici";
import { expect, test } from "vitest";
import { newZitiPki } from "../fakes/ziti-pki.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";
import { connectOverHttp, serve } from "../support/serve.js";

const port = await heldPort();

const INITIALIZE = {
  jsonrpc: "2.0",
  id: 1,
  method: "initialize",
  params: { protocolVersion: "2025-06-18", capabilities: {}, clientInfo: { name: "raw", version: "1" } },
};
const PING = JSON.stringify({ jsonrpc: "2.0", id: 2, method: "ping" });

async function post({ url, token, dispatcher }, headers = {}, body = JSON.stringify(INITIALIZE), path = "/mcp") {
  const sent = {
    authorization: `Bearer ${token}`,
    "content-type": "application/json",
    accept: "application/json, text/event-stream",
  };
  const reply = await request(url + path, { dispatcher, method: "POST", headers: { ...sent, ...headers }, body });
  return { status: reply.statusCode, session: reply.headers["mcp-session-id"], text: await reply.body.text() };
}

test("every endpoint needs the token, and a foreign Host or Origin is turned away even with it", async () => {
  const server = await serve(newInstance({ serve: { allowedHosts: ["mcp.example"] } }));
  expect(server.url).toMatch(/^http:\/\/127\.0\.0\.1:/);
  for (const path of ["/mcp", "/sse", "/messages"]) {
    for (const authorization of ["", "Bearer ", "Bearer wrong", `Basic ${server.token}`, `Bearer ${server.token}x`]) {
      expect((await post(server, { authorization }, undefined, path)).status).toBe(401);
    }
    for (const headers of [{ host: "evil.example" }, { origin: "http://evil.example" }, { origin: "null" }]) {
      expect((await post(server, headers, undefined, path)).status).toBe(403);
    }
  }
  expect((await post(server, { host: "mcp.example:7420" })).status).toBe(200);
  expect((await post(server, { origin: server.url })).status).toBe(200);
});

test("a body past 4 MiB or not JSON is refused, and the server carries on", async () => {
  const server = await serve(newInstance());
  const big = Buffer.alloc(4 * 1024 * 1024 + 1, " ");
  expect((await post(server, {}, big)).status).toBe(413);
  expect((await post(server, {}, Readable.from([big]))).status).toBe(413);
  expect((await post(server, {}, "{oops")).status).toBe(400);
  expect((await post(server)).status).toBe(200);
});

test("the token comes from the environment, or is made once and kept", async () => {
  const instance = newInstance();
  const first = await serve(instance);
  await first.stop();
  expect((await post({ ...(await serve(instance)), token: first.token })).status).toBe(200);
  instance.env.NETWRIGHT_TOKEN = "from-the-environment";
  const server = await serve(instance);
  expect((await post(server)).status).toBe(200);
  expect((await post({ ...server, token: first.token })).status).toBe(401);
});

test("a named token is limited, named in the journal, kept to its own sessions, and revoked at once", async () => {
  const instance = newInstance();
  const server = await serve(instance);
  const token = (await instance.cli("token", "add", "viewer", "--read-only", "--toolsets", "proxy")).stdout.trim();
  expect(instance.filesContaining(token)).toEqual([]);
  expect((await instance.cli("token", "list")).stdout).toMatch(/viewer +read-only +proxy/);
  for (const path of ["/mcp", "/sse"]) {
    const viewer = await connectOverHttp(instance, { ...server, token }, path);
    expect(await viewer.toolNames()).toContain("list_services");
    expect((await viewer.error("audit_list")).code).toBe("denied");
    expect((await viewer.error("add_service", { host: "a.test", port })).message).toContain("the token viewer");
    expect(instance.journal().at(-1).actor.token).toBe("viewer");
  }
  const { session } = await post(server);
  expect((await post({ ...server, token }, { "mcp-session-id": session }, PING)).status).toBe(404);
  await instance.cli("token", "remove", "viewer");
  expect((await post({ ...server, token })).status).toBe(401);
});

test("no route may lead to the server's own port", async () => {
  const instance = newInstance();
  const server = await serve(instance);
  const agent = await connectOverHttp(instance, server);
  const error = await agent.error("add_service", { host: "loop.test", port: new URL(server.url).port });
  expect(error.message).toContain("netwright's own MCP server");
});

test("sessions are capped: an idle one makes room, and a streaming one does not", async () => {
  const instance = newInstance({ serve: { maxSessions: 2 } });
  const server = await serve(instance);
  const { session } = await post(server);
  await connectOverHttp(instance, server, "/sse");
  await connectOverHttp(instance, server, "/sse");
  expect((await post(server, { "mcp-session-id": session }, PING)).status).toBe(404);
  expect((await post(server)).status).toBe(503);
});

test("an idle session expires", async () => {
  const instance = newInstance({ serve: { sessionIdleSeconds: 600 } });
  const server = await serve(instance);
  const { session } = await post(server);
  instance.clock.advance(601_000);
  await instance.clock.timersFired();
  expect((await post(server, { "mcp-session-id": session }, PING)).text).toContain("expired");
});

test.each(["/sse", "/mcp"])("a silent stream on %s gets keep-alives", async (path) => {
  const server = await serve(newInstance({ serve: { keepAliveSeconds: 0.05 } }));
  const headers = {
    authorization: `Bearer ${server.token}`,
    accept: "text/event-stream",
    "mcp-session-id": (await post(server)).session,
  };
  let received = "";
  for await (const chunk of (await request(server.url + path, { headers })).body)
    if (/^:/m.test((received += chunk))) break;
  expect(received).toMatch(/^: ?keep-?alive/m);
});

test("with a certificate it serves MCP over TLS, and nothing in the clear", async () => {
  const { root, signer, server: own } = await newZitiPki();
  const instance = newInstance();
  instance.write("cert.pem", own.cert + signer.cert);
  instance.write("key.pem", own.key);
  const server = await serve(instance, "--tls-cert", instance.path("cert.pem"), "--tls-key", instance.path("key.pem"));
  const dispatcher = new Agent({ connect: { ca: root.cert } });
  instance.beforeRemoval(() => dispatcher.destroy());
  expect((await post({ ...server, dispatcher })).text).toContain('"name":"netwright"');
  await expect(post({ ...server, url: server.url.replace("https", "http") })).rejects.toThrow(/closed|reset/i);
});

test("a taken port is a clear error", async () => {
  const instance = newInstance();
  const { url } = await serve(instance);
  expect(await instance.cli("serve", "--port", new URL(url).port)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("is in use"),
  });
});
