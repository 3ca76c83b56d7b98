import { createHmac } from "node:crypto";
import { once } from "node:events";
import { Agent } from "node:http";
import { connect as connectHttp2 } from "node:http2";
import { connect } from "node:net";
import { buffer, text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { echo, FREE_PORTS, newBackend, startGateway } from "../support/gateway.js";
import { TestInstance } from "../support/instance.js";
import { freePort } from "../support/network.js";

let gateway: Awaited<ReturnType<typeof startGateway>>;
beforeAll(async () => {
  gateway = await startGateway(new TestInstance({ gateway: FREE_PORTS }));
});
afterAll(() => gateway.instance.remove());

async function serve(host: string, route: object = {}, handler = echo()) {
  const backend = await newBackend(handler);
  await gateway.agent.call("add_service", { host, port: backend.port, ...route });
  return backend;
}
const statusOf = async (url, sent?) => (await gateway.send(url, sent)).status;
const lastLog = async (host) => (await gateway.agent.call("get_request_logs", { host, limit: 1 })).items[0];

function sendRaw(head: string) {
  const socket = connect(gateway.httpPort, "127.0.0.1");
  socket.write(head);
  return text(socket);
}

describe("forwarding", () => {
  test("follows unequal weights exactly", async () => {
    const [a, b] = [await newBackend(echo("a")), await newBackend(echo("b"))];
    await gateway.agent.call("add_service", {
      host: "split.test",
      targets: [{ target: a.url, weight: 3 }, { target: b.url }],
    });
    let names = "";
    for (let count = 0; count < 8; count++) names += (await gateway.send("split.test")).json.name;
    expect(names).toBe("aabaaaba");
  });

  test("fails over with the whole body", async () => {
    const targets = [{ target: String(await freePort()) }, { target: (await newBackend()).url, weight: 0 }];
    await gateway.agent.call("add_service", { host: "spare.test", targets });
    expect((await gateway.send("spare.test", { body: Buffer.alloc(2 ** 20) })).json.bytes).toBe(2 ** 20);
  });

  test("limits the rate of one path, under any spelling, and through changes to other routes", async () => {
    await serve("rate.test");
    await serve("rate.test", { path: "/login", rateLimit: { requests: 2, per: "1h" } });
    expect([await statusOf("rate.test/login"), await statusOf("rate.test/%6cogin")]).toEqual([200, 200]);
    await serve("unrelated.test");
    const refused = await gateway.send("rate.test/x/../login");
    expect(refused.status).toBe(429);
    expect(Number(refused.headers["retry-after"])).toBeGreaterThan(1000);
    expect(await statusOf("rate.test/")).toBe(200);
  });

  test("lets requests pass again as the limit refills", async () => {
    await serve("refill.test", { rateLimit: { requests: 1, per: "300ms" } });
    expect(await statusOf("refill.test")).toBe(200);
    await expect.poll(() => statusOf("refill.test")).toBe(200);
  });

  test("holds a backend back while the client does not read", async () => {
    const total = 256 * 2 ** 20;
    const chunk = Buffer.alloc(2 ** 16);
    let sent = 0;
    await serve("flood.test", {}, async (_request, response) => {
      for (; sent < total; sent += chunk.length) if (!response.write(chunk)) await once(response, "drain");
      response.end();
    });
    const response = await gateway.open("flood.test");
    let before = -1;
    await expect.poll(() => before === (before = sent), { interval: 300 }).toBe(true);
    expect(sent).toBeLessThan(total / 4);
    let received = 0;
    for await (const part of response) received += part.length;
    expect(received).toBe(total);
  });

  test("cuts the client off when the backend breaks off, so that half an answer does not pass for a whole", async () => {
    await serve("torn.test", {}, (_request, response) => response.write("half", () => response.destroy()));
    await expect(gateway.send("torn.test")).rejects.toThrow("aborted");
    expect((await lastLog("torn.test")).error).toContain("broke off");
  });

  test("repeats a GET whose connection was cut, and never a POST", async () => {
    const seen = [];
    await serve("flaky.test", {}, (request, response) => {
      if (seen.includes(request.method)) response.end();
      else response.destroy();
      seen.push(request.method);
    });
    expect([await statusOf("flaky.test"), await statusOf("flaky.test", { body: "x" })]).toEqual([200, 502]);
    expect(seen).toEqual(["GET", "GET", "POST"]);
  });

  test("passes on an answer that comes before the upload has ended, and keeps the connection", async () => {
    await serve("early.test", {}, (_request, response) => response.writeHead(413).end("no"));
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    onTestFinished(() => agent.destroy());
    const request = gateway.begin("early.test", { method: "POST", agent });
    request.write("start");
    const [response] = await once(request, "response");
    expect([response.statusCode, await text(response)]).toEqual([413, "no"]);
    request.end(Buffer.alloc(2 ** 22));
    expect(await statusOf("early.test", { agent })).toBe(413);
  });

  test("does not count a slow upload against the backend's time", async () => {
    await serve("patient.test", { timeout: "2s" });
    const request = gateway.begin("patient.test", { method: "POST" });
    const answered = once(request, "response");
    request.write("a");
    await sleep(2500);
    request.end("b");
    expect(JSON.parse(await text((await answered)[0])).bytes).toBe(2);
  });

  test("never hands a backend half an HTTP/2 upload as if it were whole", async () => {
    let outcome: Promise<string>;
    await serve("half.test", {}, (request) => {
      outcome = text(request).catch(() => "cut");
    });
    const session = connectHttp2(`https://127.0.0.1:${gateway.httpsPort}`, { servername: "half.test", ca: gateway.ca });
    onTestFinished(() => session.destroy());
    const cancel = new AbortController();
    const stream = session.request({ ":method": "POST", ":authority": "half.test" }, { signal: cancel.signal });
    stream.on("error", () => {}).write("half");
    await expect.poll(() => outcome !== undefined).toBe(true);
    cancel.abort();
    expect(await outcome).toBe("cut");
  });

  test("outlives an HTTP/2 stream that is closed while its upload waits", async () => {
    let reached = false;
    await serve("stalled.test", { timeout: "1s" }, () => (reached = true));
    const session = connectHttp2(`https://127.0.0.1:${gateway.httpsPort}`, {
      servername: "stalled.test",
      ca: gateway.ca,
    });
    onTestFinished(() => session.destroy());
    const stream = session.request({ ":method": "POST", ":authority": "stalled.test" }).on("error", () => {});
    stream.write(Buffer.alloc(2 ** 23));
    await expect.poll(() => reached).toBe(true);
    await sleep(500);
    stream.destroy();
    await expect.poll(() => lastLog("stalled.test")).toBeDefined();
    expect(await gateway.agent.call("proxy_status")).toMatchObject({ pid: gateway.status.pid });
  });

  test("uses a connection again, unless the backend has sent more on it than was asked for", async () => {
    const sockets = [];
    await serve("reuse.test", {}, ({ socket, url }, response) => {
      sockets.push(socket);
      response.end(url);
    });
    for (const path of ["/a", "/b"]) await gateway.send(`reuse.test${path}`);
    expect(sockets[1]).toBe(sockets[0]);
    await once(sockets[0].on("error", () => {}).end("HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nstale"), "close");
    expect((await gateway.send("reuse.test/c")).text).toBe("/c");
  });

  test("says so when a backend does not speak HTTP, or not the HTTPS that its route claims", async () => {
    const { port } = await serve("ssh.test", {}, ({ socket }) => socket.write("SSH-2.0-OpenSSH\r\n"));
    expect((await gateway.send("ssh.test")).text).toContain("its answer is not HTTP");
    await gateway.agent.call("update_service", { host: "ssh.test", target: `https://localhost:${port}` });
    expect((await gateway.send("ssh.test")).text).toContain("it does not speak HTTPS");
  });

  test("sends over HTTP/2 the first of two values where only one may be", async () => {
    await serve("twice.test", {}, (_request, response) => response.setHeader("etag", ["a", "b"]).end("x"));
    const session = connectHttp2(`https://127.0.0.1:${gateway.httpsPort}`, {
      servername: "twice.test",
      ca: gateway.ca,
    });
    onTestFinished(() => session.destroy());
    const [headers] = await once(session.request({ ":authority": "twice.test" }), "response");
    expect(headers).toMatchObject({ ":status": 200, etag: "a" });
    expect(await statusOf("twice.test")).toBe(200);
  });

  test("frees the backend of every pipelined request when the client leaves", async () => {
    const waiting = [];
    await serve("piped.test", {}, (_request, response) => waiting.push(once(response, "close")));
    const socket = connect(gateway.httpPort, "127.0.0.1");
    socket.write("GET / HTTP/1.1\r\nHost: piped.test\r\n\r\n".repeat(3));
    await expect.poll(() => waiting.length).toBe(3);
    socket.destroy();
    await Promise.all(waiting);
    expect((await gateway.agent.call("get_request_logs", { host: "piped.test", status: 499 })).total).toBe(3);
  });

  test("logs a client that leaves as 499", async () => {
    let reached;
    await serve("left.test", {}, (_request, response) => (reached = response));
    const request = gateway.begin("left.test").on("error", () => {});
    request.end();
    await expect.poll(() => reached).toBeDefined();
    request.destroy();
    await once(reached, "close");
    expect((await lastLog("left.test")).status).toBe(499);
  });

  test("keeps the bytes of a file name in another script", async () => {
    const value = Buffer.from('attachment; filename="отчёт.txt"').toString("latin1");
    await serve("file.test", {}, ({ socket }) => {
      socket.end(`HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Disposition: ${value}\r\n\r\nx`, "latin1");
    });
    expect((await gateway.send("file.test")).headers["content-disposition"]).toBe(value);
  });

  test("serves a request that offers h2c as plain HTTP/1.1, body and all", async () => {
    await serve("java.test");
    const headers = { connection: "Upgrade, HTTP2-Settings", upgrade: "h2c", "http2-settings": "AAMAAABk" };
    expect((await gateway.send("java.test", { headers, body: "hello" })).json.bytes).toBe(5);
  });

  test("reads a whole URL as the request's target, and turns down what is no path", async () => {
    await serve("whole.test");
    const close = "Host: other.test\r\nConnection: close\r\n\r\n";
    expect(await sendRaw(`GET http://whole.test/a?b HTTP/1.1\r\n${close}`)).toContain('"url":"/a?b"');
    expect(await sendRaw(`OPTIONS * HTTP/1.1\r\n${close}`)).toMatch(/^HTTP\/1.1 400/);
    expect(await sendRaw("nonsense\r\n\r\n")).toMatch(/^HTTP\/1.1 400/);
    expect(await statusOf("whole.test")).toBe(200);
  });

  test("drops no connection while other routes change", async () => {
    const { port } = await serve("steady.test");
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    onTestFinished(() => agent.destroy());
    const sockets = new Set();
    for (let count = 0; count < 10; count++) {
      const change = gateway.agent.call(count % 2 ? "remove_service" : "add_service", {
        host: "busy.test",
        ...(count % 2 ? {} : { port }),
      });
      const response = await gateway.open("steady.test", { agent });
      sockets.add(response.socket);
      await Promise.all([buffer(response), change]);
      expect(response.statusCode).toBe(200);
    }
    expect(sockets.size).toBe(1);
  });

  test("issues certificates for local names only", async () => {
    expect(await statusOf("unrouted.localhost", { secure: true })).toBe(404);
    await expect(gateway.send("bank.example.com", { secure: true })).rejects.toThrow(/before secure TLS|ECONNRESET/);
  });
});

describe("a signed route", () => {
  // The example in GitHub's "Validating webhook deliveries".
  const secret = "It's a Secret to Everybody";
  const body = "Hello, World!";
  const github = { "x-hub-signature-256": "sha256=757107ea0eb2509fc211221cce984b8a37570b6d7586c22c46f4379c8b043e17" };

  async function serveSigned(host: string, signature: object = {}) {
    const received = [];
    gateway.instance.write(`secrets/${host}`, `${secret}\n`);
    await serve(host, { signature: { secret: `file:secrets/${host}`, ...signature } }, async (request, response) => {
      received.push(await text(request));
      response.end();
    });
    return received;
  }

  test("passes on only what carries the signature of its body", async () => {
    const received = await serveSigned("hook.test");
    expect(await statusOf("hook.test", { body, headers: github })).toBe(200);
    expect(
      await statusOf("hook.test", { body, headers: { ...github, "transfer-encoding": "chunked" }, secure: true }),
    ).toBe(200);
    expect(await statusOf("hook.test", { body: `${body}!`, headers: github })).toBe(401);
    expect(await statusOf("hook.test", { headers: github })).toBe(401);
    expect(await statusOf("hook.test", { body, headers: { "x-hub-signature-256": "sha256=" } })).toBe(401);
    expect((await gateway.send("hook.test", { body })).text).toContain("X-Hub-Signature-256");
    expect(await statusOf("hook.test", { headers: { ...github, connection: "upgrade", upgrade: "websocket" } })).toBe(
      400,
    );
    expect(received).toEqual([body, body]);
    expect(gateway.instance.filesContaining(secret)).toEqual(["secrets/hook.test"]);
  });

  test("reads base64, in a header and with an algorithm of the owner's choice", async () => {
    await serveSigned("shop.test", { header: "X-Shop-Hmac", algorithm: "sha512" });
    const headers = { "x-shop-hmac": createHmac("sha512", secret).update(body).digest("base64") };
    expect(await statusOf("shop.test", { body, headers })).toBe(200);
    expect(await statusOf("shop.test", { body, headers: github })).toBe(401);
  });

  test("refuses a body past the limit, whether or not it is declared", async () => {
    const received = await serveSigned("huge.test");
    const agent = new Agent({ keepAlive: true });
    onTestFinished(() => agent.destroy());
    for (const headers of [github, { ...github, "transfer-encoding": "chunked" }]) {
      const request = gateway.begin("huge.test", { method: "POST", headers, agent }).on("error", () => {});
      expect((await once(request.end(Buffer.alloc(26 * 2 ** 20)), "response"))[0].statusCode).toBe(413);
    }
    expect(received).toEqual([]);
  });

  test("follows a rotated secret, and stays shut without one", async () => {
    await serveSigned("turn.test");
    gateway.instance.write("secrets/turn.test", "another secret");
    expect(await statusOf("turn.test", { body, headers: github })).toBe(401);
    gateway.instance.write("secrets/turn.test", "");
    expect(await statusOf("turn.test", { body, headers: github })).toBe(503);
    expect((await gateway.agent.call("proxy_status")).warnings).toEqual([expect.stringContaining("turn.test refuses")]);
  });

  test("takes its secret by reference only, and never the CA's key", async () => {
    const add = (reference) =>
      gateway.agent.error("add_service", { host: "no.test", port: 9, signature: { secret: reference } });
    expect(await add("LITERAL-CANARY")).toMatchObject({ code: "invalid_input" });
    expect(await add("file:ca/root-key.pem")).toMatchObject({ code: "denied" });
    expect(await add("${NOT_SET}")).toMatchObject({ code: "not_configured" });
    expect(gateway.instance.filesContaining("LITERAL-CANARY")).toEqual([]);
  });

  test("loses its signature only when that is confirmed", async () => {
    await serveSigned("open.test");
    const change = { host: "open.test", signature: null };
    expect(await gateway.agent.error("update_service", change)).toMatchObject({ code: "confirmation_required" });
    await gateway.agent.call("update_service", { ...change, confirm: true });
    expect(await statusOf("open.test")).toBe(200);
  });
});
