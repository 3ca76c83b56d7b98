import { createHash } from "node:crypto";
import { once } from "node:events";
import { connect } from "node:http2";
import { createServer } from "node:net";
import { buffer } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { FREE_PORTS, startGateway } from "../support/gateway.js";
import { TestInstance } from "../support/instance.js";
import { caddyPackage, startCaddy } from "./support/caddy.js";
import { expectedServer } from "./support/servers.js";

const installed = await expectedServer("Caddy", caddyPackage);

const DATE = "Date: Mon, 01 Jan 2024 00:00:00 GMT";
const HEAD = ["Content-Type: text/plain", "Connection: close"];
const head = (status: string, lines: string[]) => [`HTTP/1.1 ${status}`, ...HEAD, ...lines, "", ""].join("\r\n");
const counted = (lines: string[], body = "hello", status = "200 OK") =>
  head(status, [...lines, `Content-Length: ${body.length}`]) + body;
const chunked = (chunks: string) => head("200 OK", ["Transfer-Encoding: chunked"]) + chunks;
const utf8 = (text: string) => Buffer.from(text).toString("latin1");

/** What backends send, byte for byte. */
const REPLIES = {
  "a counted body": counted([DATE]),
  "an empty body": counted([], ""),
  "a megabyte": counted([], "0123456789abcdef".repeat(2 ** 16)),
  "every byte": counted([], String.fromCharCode(...Array(256).keys())),
  "a compressed body": counted(["Content-Encoding: gzip"], gzipSync("hello").toString("latin1")),
  chunks: chunked("3\r\nhel\r\n2;a=b\r\nlo\r\n0\r\n\r\n"),
  "no chunks": chunked("0\r\n\r\n"),
  "chunks and a trailer": chunked("5\r\nhello\r\n0\r\nX-Sum: 1\r\n\r\n"),
  "a body that ends with the connection": `${head("200 OK", [])}hello`,
  "HTTP/1.0": counted([]).replace("1.1", "1.0"),
  "bare LF": counted(["X-A: b"]).replaceAll("\r\n", "\n"),
  "mixed line ends": counted(["X-A: b\nX-B: c"]),
  "no reason phrase": counted([], "hello", "200"),
  "early hints": `HTTP/1.1 103 Early Hints\r\n\r\n${counted([])}`,
  "Date twice": counted([DATE, DATE]),
  "a length twice": counted(["Content-Length: 5"]),
  "a type twice": counted(["Content-Type: text/plain"]),
  "security headers twice": counted(Array(2).fill(["X-Content-Type-Options: nosniff", "X-Frame-Options: DENY"]).flat()),
  "several cookies": counted(["Set-Cookie: a=1; Expires=Mon, 01 Jan 2035 00:00:00 GMT", "Set-Cookie: b=2"]),
  "lists over several lines": counted(["Vary: A", "Vary: B", "Cache-Control: public", "Cache-Control: no-cache"]),
  "an empty and a padded value": counted(["X-Empty:", "X-Padded: \t a  b \t"]),
  "a file name in UTF-8": counted([utf8('Content-Disposition: attachment; filename="café.txt"')]),
  "12 KB of headers": counted([`Content-Security-Policy: ${"a".repeat(12_000)}`]),
  "a hundred headers": counted(Array.from({ length: 100 }, (_, index) => `X-${index}: 1`)),
  "hop-by-hop headers": counted(["Keep-Alive: timeout=5", "Upgrade: h2", "Proxy-Connection: close"]),
  "a redirect": counted(["Location: http://localhost:1/a?b=c"], "", "302 Found"),
  "a range": counted(["Content-Range: bytes 0-4/10"], "hello", "206 Partial Content"),
  "204": head("204 No Content", []),
  "205": counted([], "", "205 Reset Content"),
  "304": head("304 Not Modified", ['ETag: "a"']),
  "401": counted(['WWW-Authenticate: Basic realm="a"', "WWW-Authenticate: Bearer"], "no", "401 Unauthorized"),
  "418": counted([], "tea", "418 I'm a teapot"),
  "503": counted(["Retry-After: 5"], "busy", "503 Service Unavailable"),
};

/** Each proxy has its own of these, and Go drops the type of a 304. */
const OWN_HEADERS = /^(:status|server|date|connection|keep-alive|transfer-encoding|trailer|content-length|alt-svc)$/;

/** What a client makes of a reply: a value that is repeated counts once. */
function meaning(status: number, headers: object, body: Buffer) {
  const kept = Object.entries(headers).filter(
    ([name]) => !OWN_HEADERS.test(name) && !(status === 304 && name === "content-type"),
  );
  const values = kept.map(([name, value]) => [name, [...new Set([value].flat().flatMap((text) => text.split(", ")))]]);
  return { status, headers: Object.fromEntries(values), body: createHash("sha256").update(body).digest("hex") };
}

describe.skipIf(!installed)("the builtin engine and Caddy pass on the same", () => {
  const cleanUps = [];
  const gateways = [];
  beforeAll(async () => {
    const backend = createServer((socket) => {
      socket
        .on("error", () => {})
        .once("data", (request) => {
          const [method, path] = String(request).split(" ");
          const reply = REPLIES[decodeURIComponent(path.slice(1))];
          socket.end(method === "HEAD" ? /^(HTTP\/1.1 103.*?\r\n\r\n)?.*?\n\r?\n/s.exec(reply)[0] : reply, "latin1");
        });
    });
    await once(backend.listen(0, "127.0.0.1"), "listening");
    const caddy = await startCaddy(installed);
    cleanUps.push(() => backend.close(), caddy.stop);
    for (const engine of ["builtin", "caddy"]) {
      const gateway = await startGateway(
        new TestInstance({ gateway: { ...FREE_PORTS, engine, caddyAdmin: caddy.admin } }),
      );
      await gateway.agent.call("add_service", { host: "same.test", port: backend.address().port });
      const session = connect(`https://127.0.0.1:${gateway.httpsPort}`, { servername: "same.test", ca: gateway.ca });
      cleanUps.unshift(
        () => session.destroy(),
        () => gateway.instance.remove(),
      );
      gateways.push({ ...gateway, session });
    }
  });
  afterAll(async () => {
    for (const cleanUp of cleanUps) await cleanUp();
  });

  const clients = {
    async "HTTP/1.1"({ send }, method, path) {
      const { status, headers, bytes } = await send(`same.test${path}`, { method });
      return meaning(status, headers, bytes);
    },
    async "HTTP/2"({ session }, method, path) {
      const stream = session.request({ ":authority": "same.test", ":method": method, ":path": path });
      const [headers] = await once(stream, "response");
      return meaning(headers[":status"], headers, await buffer(stream));
    },
  };

  describe.each(Object.keys(clients))("over %s", (protocol) => {
    test.each(Object.keys(REPLIES))("%s", async (name) => {
      for (const method of ["GET", "HEAD"]) {
        const ask = (gateway) => clients[protocol](gateway, method, `/${encodeURIComponent(name)}`);
        const [ours, caddys] = await Promise.all(gateways.map(ask));
        expect(caddys.status).not.toBe(502);
        expect(ours, method).toEqual(caddys);
      }
    });
  });
});
