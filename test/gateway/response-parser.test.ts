import fc from "fast-check";
import { expect, test } from "vitest";
import { ResponseParser } from "../../src/gateway/builtin/response-parser.js";

/** Feeds the text in pieces of these sizes, and then ends the connection. */
function read(text: string, { method = "GET", sizes = [Infinity] } = {}) {
  const seen = { status: 0, headers: [], body: "", reusable: undefined, rest: undefined };
  const reader = {
    onHead: ({ status, headers }) => Object.assign(seen, { status, headers }),
    onBody: (chunk) => (seen.body += chunk.toString("latin1")),
    onEnd: (reusable) => (seen.reusable = reusable),
    onSwitch: ({ status }, rest) => Object.assign(seen, { status, rest: String(rest) }),
  };
  const parser = new ResponseParser(reader, method);
  const bytes = Buffer.from(text, "latin1");
  for (let at = 0, turn = 0; at < bytes.length; at += sizes[turn++ % sizes.length]) {
    parser.feed(bytes.subarray(at, at + sizes[turn % sizes.length]));
  }
  return { whole: parser.finish(), ...seen };
}

const OK = "HTTP/1.1 200 OK\r\n";
const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n`;

test.each([
  ["a counted body", `${OK}Content-Length: 2\r\n\r\nhi`, { body: "hi", reusable: true }],
  [
    "chunks with extensions and trailers",
    `${CHUNKED}1;a=b\r\nh\r\n1\r\ni\r\n0\r\nX: 1\r\n\r\n`,
    { body: "hi", reusable: true },
  ],
  ["a body that ends with the connection", "HTTP/1.0 200\r\n\r\nhi", { body: "hi", reusable: false }],
  ["interim answers", `HTTP/1.1 103 Early Hints\r\nLink: x\r\n\r\n${OK}Content-Length: 0\r\n\r\n`, { status: 200 }],
  ["a request to close", `${OK}Connection: Close\r\nContent-Length: 0\r\n\r\n`, { reusable: false }],
  ["bytes past the end", `${OK}Content-Length: 1\r\n\r\nhi`, { body: "h", reusable: false }],
  ["a 304 that announces a body", "HTTP/1.1 304 x\r\nContent-Length: 9\r\n\r\n", { body: "", reusable: false }],
  ["a switch of protocol", "HTTP/1.1 101 x\r\nUpgrade: y\r\n\r\nfirst", { status: 101, rest: "first" }],
  ["lines that end in a bare LF", `${OK}X: 1\nY: 2\n\n`, { headers: ["X", "1", "Y", "2"] }],
  ["a value that ends in UTF-8", `${OK}X:\t voil\xc3\xa0 \r\n\r\n`, { headers: ["X", "voil\xc3\xa0"] }],
])("it reads %s", (_what, text, expected) => {
  expect(read(text)).toMatchObject({ whole: true, ...expected });
});

test("the answer to HEAD has no body, whatever it announces", () => {
  expect(read(`${OK}Content-Length: 9\r\n\r\n`, { method: "HEAD" })).toMatchObject({ whole: true, body: "" });
});

test.each([
  ["SSH-2.0-OpenSSH\r\n", "not HTTP"],
  ["HTTP/2 200\r\n\r\n", "not HTTP"],
  [`${OK}Content-Length: 1\r\nContent-Length: 2\r\n\r\n`, "Content-Length"],
  [`${OK}Content-Length: +1\r\n\r\n`, "Content-Length"],
  [`${OK}Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n`, "both"],
  [`${OK}Transfer-Encoding: gzip, chunked\r\n\r\n`, "Transfer-Encoding"],
  [`${OK}X : 1\r\n\r\n`, "malformed header"],
  [`${OK}X: 1\r\n folded\r\n\r\n`, "malformed header"],
  [`${OK}X: 1\rY: 2\r\n\r\n`, "malformed header"],
  [`${CHUNKED}-1\r\n`, "chunk size"],
  [`${CHUNKED}3\r\nhi\r\n0\r\n\r\n`, "longer than it says"],
  [`${CHUNKED}1\r\nhi\r\n`, "longer than it says"],
  [`${CHUNKED}0\r\n${OK}\r\n`, "trailer"],
])("it refuses %j", (text, reason) => {
  expect(() => read(text)).toThrow(reason);
});

test("it refuses a head that never ends", () => {
  expect(() => read(`${OK}X: ${"x".repeat(70_000)}`, { sizes: [1000] })).toThrow("64 KiB");
});

test("any body comes out the same in any pieces, and none that is cut short passes for whole", () => {
  const piece = fc.string({ unit: fc.constantFrom("\r\n", "\r", "0", "a", "\xff", OK), minLength: 1 });
  const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
  fc.assert(
    fc.property(fc.array(piece), fc.boolean(), sizes, fc.nat(), (pieces, chunked, cuts, cutAt) => {
      const body = pieces.join("");
      const chunks = pieces.map((each) => `${each.length.toString(16)}\r\n${each}\r\n`).join("");
      const text = chunked ? `${CHUNKED}${chunks}0\r\n\r\n` : `${OK}Content-Length: ${body.length}\r\n\r\n${body}`;
      expect(read(text, { sizes: cuts })).toMatchObject({ whole: true, status: 200, body, reusable: true });
      expect(read(text.slice(0, cutAt % text.length), { sizes: cuts }).whole).toBe(false);
    }),
    { seed: 1, numRuns: 500 },
  );
});
