import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { request } from "node:http";
import { connect as connectHttp2 } from "node:http2";
import { createServer as createSecureServer } from "node:https";
import { json } from "node:stream/consumers";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { Instance } from "../../src/instance/instance.js";
import { ensureAuthority, issueLeaf } from "../../src/systems/proxy/authority.js";
import { echo, FREE_PORTS, newBackend, startGateway } from "../support/gateway.js";
import { newInstance, TestInstance } from "../support/instance.js";
import { freePort } from "../support/network.js";

const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");

/** What every engine does alike. `settings` picks the engine, and `elsewhere` is whatever else it has written. */
export function engineContract(settings: () => object, elsewhere = () => "") {
  let gateway: Awaited<ReturnType<typeof startGateway>>;
  beforeAll(async () => {
    const own = { ...FREE_PORTS, metricsPort: 0, logs: { mask: ["X-Customer"] }, ...settings() };
    gateway = await startGateway(new TestInstance({ gateway: own }));
  });
  afterAll(() => gateway.instance.remove());

  async function serve(host: string, route: object = {}, handler = echo()) {
    const backend = await newBackend(handler);
    expect(await gateway.agent.call("add_service", { host, port: backend.port, ...route })).toMatchObject({
      live: true,
    });
    return backend;
  }
  const logsOf = async (host) => (await gateway.agent.call("get_request_logs", { host })).items;

  test("serves a route as soon as it is added, by HTTP and HTTPS, until it is undone", async () => {
    const { port } = await newBackend();
    const { changeId } = await gateway.agent.call("add_service", { host: "api.test", port });
    expect((await gateway.send("api.test/a?b=c")).json).toMatchObject({ method: "GET", url: "/a?b=c" });
    expect((await gateway.send("API.Test.:1234/")).status).toBe(200);
    expect((await gateway.send("api.test", { secure: true })).json.headers["x-forwarded-proto"]).toBe("https");
    await gateway.agent.call("change_undo", { changeId });
    expect(await gateway.send("api.test")).toMatchObject({
      status: 404,
      text: expect.stringContaining("No service is registered for api.test"),
    });
  });

  test("speaks HTTP/2, with a body of unknown length and split cookies", async () => {
    await serve("two.test");
    const session = connectHttp2(`https://127.0.0.1:${gateway.httpsPort}`, { servername: "two.test", ca: gateway.ca });
    onTestFinished(() => session.destroy());
    const stream = session.request({ ":method": "PUT", ":authority": "two.test", cookie: ["a=1", "b=2"] });
    expect(await json(stream.end("hello"))).toMatchObject({
      bytes: 5,
      headers: { host: "two.test", cookie: "a=1; b=2" },
    });
  });

  test("takes the longest prefix on a segment boundary, and strips it on request", async () => {
    await serve("paths.test", { path: "/api" }, echo("api"));
    await serve("paths.test", { path: "/api/v2", stripPrefix: true }, echo("v2"));
    const reached = async (path) => (await gateway.send(`paths.test${path}`)).json;
    expect(await reached("/api/v22")).toMatchObject({ name: "api", url: "/api/v22" });
    expect(await reached("/api/v2/a%2Fb?c=%20")).toMatchObject({ name: "v2", url: "/a%2Fb?c=%20" });
    expect(await reached("/api/v2?x")).toMatchObject({ url: "/?x", headers: { "x-forwarded-prefix": "/api/v2" } });
    for (const path of ["/api/x/../v2/y", "/api//v2/y", "/api/%762/y"]) {
      expect(await reached(path), path).toMatchObject({ name: "v2", url: "/y" });
    }
    for (const path of ["/apiary", "/API", "/api/../admin", "/api/%2e%2e/admin"]) {
      expect((await gateway.send(`paths.test${path}`)).text, path).toContain("paths.test has no route for this path");
    }
  });

  test("prefers a name to a wildcard, and a near wildcard to a far one", async () => {
    for (const host of ["*.app.test", "*.eu.app.test", "www.app.test"]) await serve(host, {}, echo(host));
    const nameOf = async (host, sent?) => (await gateway.send(host, sent)).json?.name;
    expect(await nameOf("a.app.test", { secure: true })).toBe("*.app.test");
    expect(await nameOf("a.b.app.test")).toBe("*.app.test");
    expect(await nameOf("a.eu.app.test")).toBe("*.eu.app.test");
    expect(await nameOf("www.app.test")).toBe("www.app.test");
    expect(await nameOf("app.test")).toBeUndefined();
  });

  test("sets X-Forwarded-*, rewrites the Host and drops hop-by-hop headers both ways", async () => {
    await serve("head.test", { hostHeader: "inner:1" }, (incoming, response) => {
      response.setHeader("connection", "x-back").setHeader("x-back", "1").setHeader("set-cookie", ["a=1", "b=2"]);
      return echo()(incoming, response);
    });
    const forged = { "x-forwarded-for": "192.0.2.1", "x-forwarded-proto": "https", forwarded: "for=192.0.2.1" };
    const hop = { connection: "x-hop", "x-hop": "1", "proxy-authorization": "Basic eDp5" };
    const reply = await gateway.send("head.test", { headers: { ...forged, ...hop, "x-kept": "1" } });
    expect(reply.json.headers).toMatchObject({
      host: "inner:1",
      "x-kept": "1",
      "x-forwarded-for": "127.0.0.1",
      "x-forwarded-proto": "http",
      "x-forwarded-host": "head.test",
    });
    for (const name of ["x-hop", "proxy-authorization", "forwarded"])
      expect(reply.json.headers).not.toHaveProperty(name);
    expect(reply.headers).not.toHaveProperty("x-back");
    expect(reply.headers["set-cookie"]).toEqual(["a=1", "b=2"]);
  });

  test("leads a redirect back through the gateway, under a stripped prefix and another Host", async () => {
    const route = { path: "/app", stripPrefix: true, hostHeader: "inner:1" };
    const { port } = await serve("moved.test", route, ({ headers }, response) => {
      response.writeHead(302, { location: headers["x-to"] }).end();
    });
    for (const [to, location] of [
      ["/login?a=/b", "/app/login?a=/b"],
      ["/app/login", "/app/login"],
      ["http://inner:1/login", "https://moved.test/app/login"],
      [`http://localhost:${port}`, "https://moved.test/app/"],
      ["https://moved.test/login", "https://moved.test/app/login"],
      ["//other.test/login", "//other.test/login"],
      ["login", "login"],
    ]) {
      const { headers } = await gateway.send("moved.test/app/x", { headers: { "x-to": to }, secure: true });
      expect(headers.location, to).toBe(location);
    }
  });

  test("carries large bodies whole, with and without a length", async () => {
    const body = randomBytes(8 * 2 ** 20);
    for (const headers of [{}, { "transfer-encoding": "chunked" }, { expect: "100-continue" }]) {
      await serve(`up${Object.keys(headers).join()}.test`);
      const { json: seen } = await gateway.send(`up${Object.keys(headers).join()}.test`, {
        body,
        headers,
        secure: true,
      });
      expect(seen.sha256).toBe(sha256(body));
    }
    await serve("down.test", {}, (_incoming, response) => response.end(body));
    expect(sha256((await gateway.send("down.test")).bytes)).toBe(sha256(body));
  });

  test("passes on answers that have no body", async () => {
    await serve("empty.test", {}, ({ url }, response) => response.writeHead(Number(url.slice(1)), { etag: "x" }).end());
    for (const [status, method] of [
      [204, "GET"],
      [304, "GET"],
      [200, "HEAD"],
    ]) {
      expect(await gateway.send(`empty.test/${status}`, { method })).toMatchObject({
        status,
        text: "",
        headers: { etag: "x" },
      });
    }
  });

  test("passes on each server-sent event at once, and tells the backend when the client leaves", async () => {
    let stream;
    await serve("events.test", {}, (_incoming, response) => {
      (stream = response).writeHead(200, { "content-type": "text/event-stream" }).flushHeaders();
    });
    const response = await gateway.open("events.test");
    for (const event of ["data: 1\n\n", "data: 2\n\n"]) {
      stream.write(event);
      expect(String(await once(response, "data"))).toBe(event);
    }
    response.destroy();
    await once(stream, "close");
  });

  test.each(["ws", "wss"])("carries WebSockets (%s)", async (scheme) => {
    const host = `${scheme}.test`;
    const { server } = await serve(host);
    new WebSocketServer({ server, path: "/live" }).on("connection", (peer) =>
      peer.on("message", (data) => peer.send(data)),
    );
    const origin = `${scheme}://127.0.0.1:${scheme === "ws" ? gateway.httpPort : gateway.httpsPort}`;
    const options = { headers: { host }, servername: host, ca: gateway.ca };
    const socket = new WebSocket(`${origin}/live`, options);
    await once(socket, "open");
    const message = randomBytes(2 ** 20);
    socket.send(message);
    expect(sha256((await once(socket, "message"))[0])).toBe(sha256(message));
    socket.close();
    await once(socket, "close");
    await expect(once(new WebSocket(`${origin}/other`, options), "open")).rejects.toThrow("400");
  });

  test("reaches a backend that listens only on ::1", async (context) => {
    const backend = await newBackend(echo(), "::1").catch(() => context.skip("this machine has no IPv6"));
    await gateway.agent.call("add_service", { host: "six.test", port: backend.port });
    expect((await gateway.send("six.test")).status).toBe(200);
    expect((await gateway.send("six.test", { body: "hello" })).json?.bytes).toBe(5);
  });

  test("reaches a local HTTPS backend whose certificate no one vouches for", async () => {
    const other = new Instance(newInstance().dir, {}, { data: {}, lineOf: () => 1 });
    const server = createSecureServer(await issueLeaf(await ensureAuthority(other), ["own.test"]), echo());
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => server.close().closeAllConnections());
    await gateway.agent.call("add_service", { host: "tls.test", target: `https://127.0.0.1:${server.address().port}` });
    expect((await gateway.send("tls.test")).json.headers.host).toBe("tls.test");
  });

  test("says why with 502 and 504", async () => {
    const port = await freePort();
    const { warnings } = await gateway.agent.call("add_service", { host: "dead.test", port });
    expect(warnings).toContain(`Nothing is listening on localhost:${port}.`);
    expect(await gateway.send("dead.test", { body: "x" })).toMatchObject({
      status: 502,
      text: expect.stringContaining(`No answer from localhost:${port}`),
    });
    await serve("wrong.test", {}, ({ socket }) => socket.end("nonsense\r\n\r\n"));
    expect((await gateway.send("wrong.test")).text).toContain("accepted the connection, but its answer");
    await serve("slow.test", { timeout: "200ms" }, () => {});
    expect(await gateway.send("slow.test")).toMatchObject({
      status: 504,
      text: expect.stringContaining("within 200ms"),
    });
  });

  test("ends a loop", async () => {
    await serve("loop.test", {}, ({ headers }, response) => {
      const again = { host: "127.0.0.1", port: gateway.httpPort, headers, agent: false };
      request(again, (reply) => reply.pipe(response.writeHead(reply.statusCode))).end();
    });
    expect(await gateway.send("loop.test")).toMatchObject({ status: 508, text: expect.stringContaining("loop") });
  });

  test("shares requests among targets, and fails over to a spare", async () => {
    const [a, b] = [await newBackend(echo("a")), await newBackend(echo("b"))];
    await gateway.agent.call("add_service", { host: "pair.test", targets: [{ target: a.url }, { target: b.url }] });
    await gateway.agent.call("add_service", {
      host: "spare.test",
      targets: [{ target: b.url, weight: 0 }, { target: a.url }],
    });
    async function names(host) {
      const seen = [];
      for (let count = 0; count < 4; count++) seen.push((await gateway.send(host)).json?.name);
      return seen.sort().join("");
    }
    expect([await names("pair.test"), await names("spare.test")]).toEqual(["aabb", "aaaa"]);
    await a.close();
    expect([await names("pair.test"), await names("spare.test")]).toEqual(["bbbb", "bbbb"]);
  });

  test("lets a request that is under way finish when its route is removed", async () => {
    let finish;
    await serve("leaving.test", {}, (_incoming, response) => (finish = () => response.end("done")));
    const reply = gateway.send("leaving.test");
    await expect.poll(() => finish).toBeDefined();
    await gateway.agent.call("remove_service", { host: "leaving.test" });
    finish();
    expect((await reply).text).toBe("done");
  });

  test("logs a request at once, masked, and writes its secrets nowhere", async () => {
    await serve("log.test", {}, (_incoming, response) => response.end("four"));
    await gateway.agent.call("add_service", { host: "log.test", path: "/dead", port: await freePort() });
    const headers = {
      authorization: "Bearer sk-test-CANARY-0123456789",
      cookie: "sid=CANARY; theme=CANARY",
      "x-customer": "CANARY",
      "x-vendor-token": "CANARY",
      referer: "https://app.test/?access_token=CANARY&page=2",
    };
    await gateway.send("log.test/dead?api_key=CANARY", { headers });
    await gateway.send("log.test/in?api_key=CANARY&q=1", { headers, body: "abc" });
    const [entry, failed] = await logsOf("log.test");
    expect(failed.status).toBe(502);
    expect(entry).toMatchObject({
      method: "POST",
      path: "/in?api_key=****&q=1",
      status: 200,
      bytes_up: 3,
      bytes_down: 4,
    });
    expect(Math.abs(Date.now() - Date.parse(entry.ts))).toBeLessThan(120_000);
    expect(Object.fromEntries(entry.headers)).toMatchObject({
      authorization: "Bearer sk-t****789",
      cookie: "sid=****; theme=****",
      "x-customer": "****",
      "x-vendor-token": "****",
      referer: "https://app.test/?access_token=****&page=2",
    });
    expect(gateway.instance.filesContaining("CANARY")).toEqual([]);
    expect(gateway.agent.seen + elsewhere()).not.toContain("CANARY");
  });

  test("counts requests by service for Prometheus", async () => {
    await serve("*.counted.test", {}, (_incoming, response) => response.end("four"));
    for (const name of ["a", "b"]) await gateway.send(`${name}.counted.test`);
    expect(await logsOf("*.counted.test")).toHaveLength(2);
    const text = await (await fetch(`http://127.0.0.1:${gateway.status.metricsPort}/metrics`)).text();
    expect(text).toContain('netwright_gateway_requests_total{service="*.counted.test",status="200"} 2\n');
    expect(text).toContain('netwright_gateway_request_duration_seconds_bucket{service="*.counted.test",le="+Inf"} 2\n');
    expect(text).toContain('netwright_gateway_body_bytes_total{service="*.counted.test",direction="down"} 8\n');
  });

  test("refuses a route to its own ports", async () => {
    const { httpPort, httpsPort, metricsPort } = gateway.status;
    for (const port of [httpPort, httpsPort, metricsPort]) {
      expect(await gateway.agent.error("add_service", { host: "self.test", port })).toMatchObject({ code: "denied" });
    }
  });

  test("keeps X-Forwarded-* when told to trust them", async () => {
    const trusting = await startGateway(
      newInstance({ gateway: { ...FREE_PORTS, ...settings(), trustForwarded: true } }),
    );
    await trusting.agent.call("add_service", { host: "behind.test", port: (await newBackend()).port });
    const headers = { "x-forwarded-for": "192.0.2.1", "x-forwarded-proto": "https", "x-forwarded-host": "a.example" };
    const { json: seen } = await trusting.send("behind.test", { headers });
    expect(seen.headers).toMatchObject({ ...headers, "x-forwarded-for": "192.0.2.1, 127.0.0.1" });
  });
}
