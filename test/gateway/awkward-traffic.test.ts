import { once } from "node:events";
import { request as plainRequest } from "node:http";
import { connect as connectHttp2, constants, createServer as createHttp2Server } from "node:http2";
import { connect, createServer } from "node:net";
import { buffer, json, text } from "node:stream/consumers";
import { connect as connectSecurely } from "node:tls";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { echo, FREE_PORTS, newBackend, startGateway } from "../support/gateway.js";
import { newInstance, TestInstance } from "../support/instance.js";

let gateway: Awaited<ReturnType<typeof startGateway>>;
beforeAll(async () => {
  gateway = await startGateway(new TestInstance({ gateway: FREE_PORTS }));
});
afterAll(async () => {
  const log = gateway.instance.read("logs/gateway.log");
  await gateway.instance.remove();
  expect(log).toBe("");
});

async function serve(host: string, handler = echo()) {
  const backend = await newBackend(handler);
  await gateway.agent.call("add_service", { host, port: backend.port });
  return backend;
}

async function serveWith(host: string, server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  await gateway.agent.call("add_service", { host, port: server.address().port });
}

/** A backend that sends these bytes at the first sign of a request. */
const answering = (reply: string, close = "end") =>
  createServer((socket) => socket.on("error", () => {}).once("data", () => socket.write(reply, () => socket[close]())));

const lastLog = async (filter) => (await gateway.agent.call("get_request_logs", { ...filter, limit: 1 })).items[0];

function session(host: string) {
  const options = { servername: host, ca: gateway.ca, maxSendHeaderBlockLength: 2 ** 20, maxSessionMemory: 100 };
  const client = connectHttp2(`https://127.0.0.1:${gateway.httpsPort}`, options);
  onTestFinished(() => client.destroy());
  const open = (headers = {}) => client.request({ ":authority": host, ...headers });
  async function get(headers = {}) {
    const stream = open(headers);
    const [head] = await once(stream, "response");
    return { status: head[":status"], headers: head, text: await text(stream) };
  }
  return { client, open, get };
}

describe("a reply", () => {
  test("with a header twice passes over HTTP/2", async () => {
    const twice = "Date: a\r\nDate: b\r\nContent-Length: 2\r\nContent-Length: 2\r\nSet-Cookie: a\r\nSet-Cookie: b";
    const languages = "Content-Language: en\r\nContent-Language: de";
    await serveWith("twice.test", answering(`HTTP/1.1 200 OK\r\n${twice}\r\n${languages}\r\n\r\nhi`));
    const headers = { date: "a", "content-language": "en, de", "set-cookie": ["a", "b"] };
    expect(await session("twice.test").get()).toMatchObject({ status: 200, text: "hi", headers });
  });

  test("with bare LF line ends is served while its connection stays open", async () => {
    await serveWith("lf.test", answering("HTTP/1.1 200 OK\nContent-Length: 2\nX-A: b\n\nhi", "resume"));
    expect(await gateway.send("lf.test")).toMatchObject({ status: 200, text: "hi", headers: { "x-a": "b" } });
  });

  test("that is wrong is blamed on the backend's answer, not on a backend that is down", async () => {
    await serveWith("header.test", answering("HTTP/1.1 200 OK\r\nno colon\r\n\r\n"));
    await serveWith("silent.test", answering(""));
    await serveWith("grpc.test", createHttp2Server());
    await serveWith("status.test", answering("HTTP/1.1 999 No\r\n\r\n"));
    const causes = {
      "malformed header": await gateway.send("header.test"),
      "closed the connection without an answer": await gateway.send("silent.test"),
      gRPC: await gateway.send("grpc.test"),
      "status 999": await session("status.test").get(),
    };
    for (const [cause, reply] of Object.entries(causes)) {
      expect(reply).toMatchObject({ status: 502, text: expect.stringContaining(cause) });
      expect(reply.text).not.toContain("Start the backend");
    }
  });

  test("that refuses an upload and closes reaches a client that reads only after it has sent everything", async () => {
    await serveWith("small0.test", answering("HTTP/1.1 413 Too Large\r\nContent-Length: 3\r\n\r\nbig", "destroy"));
    await serveWith("small1.test", answering("HTTP/1.0 413 Too Large\r\n\r\nbig", "destroy"));
    const body = Buffer.alloc(20 * 2 ** 20);
    for (let round = 0; round < 6; round++) {
      const socket = connect(gateway.httpPort, "127.0.0.1");
      socket.write(
        `POST / HTTP/1.1\r\nHost: small${round % 2}.test\r\nConnection: close\r\nContent-Length: ${body.length}\r\n\r\n`,
      );
      await new Promise((sent) => socket.write(body, sent));
      expect(await text(socket)).toMatch(/^HTTP\/1.1 413 .*big(\r\n0\r\n\r\n)?$/s);
    }
  });
});

describe("large headers", () => {
  const cookies = (count, size) => Array.from({ length: count }, (_, index) => `c${index}=${"x".repeat(size)}`);

  test("pass, as one long cookie line or as many small ones", async () => {
    const { server } = await serve("cookies.test", ({ headers }, response) => response.end(`${headers.cookie.length}`));
    server.maxHeaderSize = 2 ** 20;
    const cookie = cookies(15, 4000).join("; ");
    for (const secure of [false, true]) {
      expect((await gateway.send("cookies.test", { headers: { cookie }, secure })).text).toBe(`${cookie.length}`);
    }
    const many = cookies(300, 10);
    expect((await session("cookies.test").get({ cookie: many })).text).toBe(`${many.join("; ").length}`);
  });

  test("past the limit are explained and logged", async () => {
    const replies = [
      await gateway.send("over.test", { headers: { cookie: cookies(20, 4000).join("; ") } }),
      await gateway.send("over.test", { headers: { cookie: cookies(100, 4000).join("; ") }, secure: true }),
      await session("over.test").get({ cookie: cookies(20, 4000) }),
    ];
    for (const reply of replies) expect(reply).toMatchObject({ status: 431, text: expect.stringContaining("64 KiB") });
    expect((await gateway.agent.call("get_request_logs", { status: 431 })).total).toBe(3);
  });
});

describe("one HTTP/2 session", () => {
  test("serves on while 200 downloads are not read", async () => {
    const body = Buffer.alloc(2 ** 18);
    await serve("unread.test", ({ url }, response) => response.end(url === "/big" ? body : "small"));
    const { client, open, get } = session("unread.test");
    await once(client, "connect");
    client.setLocalWindowSize(2 ** 30);
    await Promise.all(Array.from({ length: 200 }, () => once(open({ ":path": "/big" }).pause(), "response")));
    expect((await get()).text).toBe("small");
  });

  test("finishes its open requests however many others are cancelled", async () => {
    let finish;
    await serve("cancel.test", ({ url }, response) => url === "/kept" && (finish = () => response.end("kept")));
    const { client, open, get } = session("cancel.test");
    const kept = get({ ":path": "/kept" });
    await expect.poll(() => finish).toBeDefined();
    // Before 22.10 Node cannot raise nghttp2's limit, and the gateway asks for a new session instead.
    for (let count = 0; count < 1100 && !client.closed; count += 20) {
      const streams = Array.from({ length: 20 }, () => open({ ":path": "/never-answered" }));
      for (const stream of streams) stream.on("error", () => {}).close(constants.NGHTTP2_CANCEL);
      await Promise.all(streams.map((stream) => new Promise((closed) => stream.resume().on("close", closed))));
    }
    finish();
    expect((await kept).text).toBe("kept");
    if (Number.parseInt(process.versions.node) > 20) expect(client.closed).toBe(false);
  });
});

describe("Expect: 100-continue", () => {
  function ask(host: string, path: string) {
    const request = gateway.begin(host + path, {
      method: "PUT",
      headers: { expect: "100-continue", "content-length": 5 },
    });
    // After a second of silence the gateway lets the client go on, which a slow machine may come to.
    const [events, start] = [[], performance.now()];
    request.on("continue", () => {
      if (performance.now() - start < 900) events.push("continue");
      request.end("hello");
    });
    request.flushHeaders();
    return once(request, "response").then(([response]) => ({ events, response }));
  }

  test("is the backend's to answer", async () => {
    const { server } = await serve("expect.test");
    server.on("checkContinue", (request, response) => {
      if (request.url === "/no") return response.writeHead(403).end();
      response.writeContinue();
      return echo()(request, response);
    });
    expect(await ask("expect.test", "/no")).toMatchObject({ events: [], response: { statusCode: 403 } });
    expect(await json((await ask("expect.test", "/yes")).response)).toMatchObject({ bytes: 5 });
    expect(await ask("nowhere.test", "/")).toMatchObject({ events: [], response: { statusCode: 404 } });
  });

  test("is answered by the gateway when the backend ignores it", async () => {
    const { server } = await serve("ignores.test");
    server.on("checkContinue", echo());
    expect(await json((await ask("ignores.test", "/")).response)).toMatchObject({ bytes: 5 });
  });
});

describe("the wrong port", () => {
  test("is explained to plain HTTP on the HTTPS port", async () => {
    const request = plainRequest({ host: "127.0.0.1", port: gateway.httpsPort, headers: { host: "plain.test" } });
    const [response] = await once(request.end(), "response");
    expect([response.statusCode, await text(response)]).toEqual([400, expect.stringContaining("Use https://")]);
    expect(await lastLog({ host: "plain.test" })).toMatchObject({ status: 400 });
  });

  test("is logged for HTTPS on the HTTP port", async () => {
    await once(connectSecurely({ host: "127.0.0.1", port: gateway.httpPort }), "error");
    expect((await lastLog({ status: 400 })).error).toContain("HTTPS on the gateway's HTTP port");
  });
});

test("an encoded slash after two dots reaches the backend as it was sent", async () => {
  await serve("files.test");
  expect((await gateway.send("files.test/files/..%2Fshared%2Fa.txt")).json.url).toBe("/files/..%2Fshared%2Fa.txt");
});

test("a broken chunk in an upload is explained, and its backend is cut off", async () => {
  let outcome;
  await serve("chunk.test", (request) => (outcome = text(request).catch(() => "cut")));
  const socket = connect(gateway.httpPort, "127.0.0.1");
  socket.write("POST / HTTP/1.1\r\nHost: chunk.test\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n");
  await expect.poll(() => outcome !== undefined).toBe(true);
  socket.write("not a size\r\n");
  expect(await text(socket)).toMatch(/^HTTP\/1.1 400 .*not valid HTTP/s);
  await expect(outcome).resolves.toBe("cut");
});

test("large replies to readers of different speeds never share a byte", async () => {
  await serve("many.test", ({ url }, response) => response.end(Buffer.alloc(2 ** 21, url)));
  const paths = Array.from({ length: 8 }, (_, index) => `/${index}`);
  const waiting = await Promise.all(paths.map((path) => gateway.open(`many.test${path}`)));
  for (const [index, response] of waiting.entries()) {
    await gateway.send("many.test/other");
    expect((await buffer(response)).equals(Buffer.alloc(2 ** 21, paths[index]))).toBe(true);
  }
});

test("an idle connection is closed after some minutes, and one that waits for its answer is not", async () => {
  const instance = newInstance({ gateway: FREE_PORTS });
  instance.inProcess.add("proxy");
  const own = await startGateway(instance);
  let finish;
  const { port } = await newBackend((_request, response) => (finish = () => response.end("late")));
  await own.agent.call("add_service", { host: "late.test", port, timeout: "24h" });
  const late = own.send("late.test");
  const idle = connect(own.httpPort, "127.0.0.1");
  idle.write("GET / HTTP/1.1\r\nHost: none.test\r\n\r\n");
  await once(idle, "data");
  await expect.poll(() => finish).toBeDefined();
  const closedLater = () => {
    instance.clock.advance(120_000);
    return idle.resume().destroyed;
  };
  await expect.poll(closedLater, { interval: 200 }).toBe(true);
  finish();
  expect((await late).text).toBe("late");
});
