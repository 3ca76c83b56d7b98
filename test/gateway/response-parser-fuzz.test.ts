import { request } from "node:http";
import { Duplex } from "node:stream";
import fc from "fast-check";
import { expect, test } from "vitest";
import { ResponseParser } from "../../src/gateway/builtin/response-parser.js";
import { damaged, fuzzRuns } from "../support/fuzz.js";

const OK = "HTTP/1.1 200 OK\r\n";
const SAMPLES = [
  `${OK}Content-Type: text/plain\r\nContent-Length: 5\r\n\r\nhello`,
  `${OK}Transfer-Encoding: chunked\r\nX-A:  b \r\n\r\n3;x=y\r\nhel\r\nA\r\n0123456789\r\n0\r\nX-Sum: 1\r\n\r\n`,
  "HTTP/1.0 404 Not Found\r\nSet-Cookie: a=1\r\nSet-Cookie: b=2\r\n\r\nuntil the end",
  `HTTP/1.1 100 Continue\r\n\r\n${OK}Connection: close\r\nContent-Length: 0\r\n\r\n`,
  'HTTP/1.1 304 Not Modified\r\nETag: "x"\r\n\r\n',
];
const TOKENS = [
  ":",
  ";",
  "0",
  "1",
  "f",
  "-",
  "\r\n\r\n",
  "Content-Length: 5\r\n",
  "Transfer-Encoding: chunked\r\n",
  OK,
];
const CLEAR_ERROR = /^(its|a chunk of its) \w/;

/** The whole response, or undefined if it is refused or cut short. */
function ours(bytes: Buffer, size: number) {
  const seen = { status: 0, headers: [], body: "" };
  const parser = new ResponseParser(
    {
      onHead: ({ status, headers }) => Object.assign(seen, { status, headers }),
      onBody: (chunk) => (seen.body += chunk.toString("latin1")),
      onEnd() {},
      onSwitch() {},
    },
    "GET",
  );
  try {
    for (let at = 0; at < bytes.length; at += size) parser.feed(bytes.subarray(at, at + size));
  } catch (error) {
    expect(error.message).toMatch(CLEAR_ERROR);
    return undefined;
  }
  return parser.finish() && seen.status > 0 ? seen : undefined;
}

function nodes(bytes: Buffer): Promise<object | undefined> {
  const socket = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
  return new Promise((resolve) => {
    let response;
    let body = "";
    const settle = () =>
      resolve(response?.complete ? { status: response.statusCode, headers: response.rawHeaders, body } : undefined);
    request({ createConnection: () => socket }, (first) => {
      response ??= first.on("error", () => {}).on("data", (chunk) => (body += chunk.toString("latin1")));
    })
      .on("socket", () => {
        socket.push(bytes);
        socket.push(null);
      })
      .on("error", () => {})
      .on("close", () => setImmediate(settle))
      .end();
  });
}

/** Where the gateway reads what Node's parser, in one version or another, does not. */
const ONLY_OURS = [
  /(?<!\r)\n/,
  /content-length:[^]*content-length:/i,
  // Blanks and odd extensions after a chunk's size, blanks after a length or a coding, and framing in a trailer.
  /\r\n[\da-f]+([\t ]|;(?!x=y\r))/i,
  /(content-length|transfer-encoding):[^\r]*(\t| \r)/i,
  /\r\n0+(;x=y)?\r\n[^]*(content-length|transfer-encoding)/i,
];

const sizes = fc.integer({ min: 1, max: 80 });

test("a damaged response is read as Node reads it, or refused with a reason, in pieces of any size", async () => {
  await fc.assert(
    fc.asyncProperty(damaged(SAMPLES, TOKENS), sizes, async (text, size) => {
      const bytes = Buffer.from(text);
      const [read, expected] = [ours(bytes, size), await nodes(bytes)];
      expect(read).toEqual(ours(bytes, Infinity));
      if (read && (expected || !ONLY_OURS.some((pattern) => pattern.test(text)))) expect(read).toEqual(expected);
    }),
    fuzzRuns(1000),
  );
});

test("a valid response is never refused, with CRLF or with bare LF", async () => {
  const name = fc.stringMatching(/^X[\w!#$%&'*+.^`|~-]{0,8}$/);
  const value = fc.stringMatching(/^[\t -~\x80-\xff]{0,12}$/);
  const chunks = fc.array(fc.stringMatching(/^[\r\n0a\xff]{1,20}$/), { maxLength: 4 });
  const framing = fc.constantFrom("length", "chunked", "close");
  const status = fc.constantFrom(200, 206, 302, 404, 500, 999);
  const response = fc.record({ status, headers: fc.array(fc.tuple(name, value)), chunks, framing });
  function write(parts, eol: string) {
    const body = parts.chunks.join("");
    const chunked = parts.chunks.map((chunk) => chunk.length.toString(16) + eol + chunk + eol).join("");
    const rest = {
      length: `Content-Length: ${body.length}${eol}${eol}${body}`,
      chunked: `Transfer-Encoding: chunked${eol}${eol}${chunked}0${eol}${eol}`,
      close: eol + body,
    }[parts.framing];
    const lines = [`HTTP/1.1 ${parts.status} x`, ...parts.headers.map((pair) => pair.join(":")), rest];
    return Buffer.from(lines.join(eol), "latin1");
  }
  await fc.assert(
    fc.asyncProperty(response, sizes, async (parts, size) => {
      const expected = await nodes(write(parts, "\r\n"));
      expect(expected).toBeDefined();
      for (const eol of ["\r\n", "\n"]) expect(ours(write(parts, eol), size)).toEqual(expected);
    }),
    fuzzRuns(200),
  );
});
