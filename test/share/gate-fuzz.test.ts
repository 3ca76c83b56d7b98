import { BlockList, isIP } from "node:net";
import fc from "fast-check";
import { expect, test } from "vitest";
import { clientOf } from "../../src/gateway/builtin/client-address.js";
import { RequestHead } from "../../src/gateway/builtin/headers.js";
import { GuestGate } from "../../src/gateway/shares/guest-gate.js";
import { parseProxyHeader } from "../../src/gateway/shares/proxy-protocol.js";
import { addressTest } from "../../src/systems/proxy/allow-from.js";
import { cookieFor, digestOfCredential } from "../../src/systems/proxy/shares/guest-secret.js";
import { damaged, fuzzRuns } from "../support/fuzz.js";

const SECRET = "nwg_0123456789abcdefghijklmnopqrstuv";
const COOKIE = cookieFor(SECRET);
const gate = new GuestGate({ name: "share", port: 3000 }, { addRefused() {} });
const digests = { secretDigest: digestOfCredential(SECRET), cookieDigest: digestOfCredential(COOKIE) };
gate.setGuests({ guests: [{ name: "ann", link: 1 }], links: [{ link: 1, ...digests }] });

/** What the gate makes of a request's headers, and what the backend would get of them. */
function present(raw: string[], url = "/") {
  const answer = (_status, _page, headers) => Object.assign(exchange, { ended: true, headers });
  const exchange = { url, method: "GET", request: { headers: {} }, ended: false, answer, refuse: answer };
  const head = new RequestHead(raw, false);
  return { admitted: gate.admits(exchange, head), headers: exchange.headers, sent: head.outgoing({ peer: "" }).join() };
}

const [cookie] = present(["authorization", `Bearer ${SECRET}`], "/.netwright/guest").headers["set-cookie"].split(";");

test("only a whole secret or cookie opens the gate, and the one that did goes no further", () => {
  const header = fc.oneof(
    fc.tuple(
      fc.constant("Authorization"),
      damaged([`Bearer ${SECRET}`, `Basic ${SECRET}`, `Bearer ${COOKIE}`], ["Bearer "]),
    ),
    fc.tuple(
      fc.constant("Cookie"),
      damaged([cookie, `a=b; ${cookie}; c="d;e"`], [";", "=", "; ", cookie.split("=")[0]]),
    ),
  );
  const outcomes = new Set();
  fc.assert(
    fc.property(header, ([name, value]) => {
      const { admitted, sent } = present([name, value]);
      const credential = name === "Cookie" ? COOKIE : SECRET;
      const pairs = value.split(";").map((pair) => pair.replace(/^ +/, "").replace(/=\s*/, "=").trimEnd());
      const isRight = name === "Cookie" ? pairs.includes(cookie) : value.replace(/^bearer +/i, "!") === `!${SECRET}`;
      outcomes.add(admitted);
      expect(admitted).toBe(isRight);
      if (admitted) expect(sent.replaceAll(value, "kept whole")).not.toMatch(/kept whole|netwright_guest_/);
      if (admitted && value.split(credential).length === 2) expect(sent).not.toContain(credential);
    }),
    fuzzRuns(3000),
  );
  expect(outcomes.size).toBe(2);
});

test("nothing that a client writes in its headers passes allowFrom", () => {
  const allows = addressTest(["203.0.113.0/24", "2001:db8::/32"]);
  const names = fc.constantFrom("X-Forwarded-For", "x-real-ip", "Forwarded", "CF-Connecting-IP", "Connection");
  const values = damaged(
    ["203.0.113.7", "::ffff:203.0.113.7", "2001:db8::1", "for=203.0.113.7", "x-forwarded-for"],
    [",", "%"],
  );
  fc.assert(
    fc.property(fc.array(fc.tuple(names, values), { maxLength: 4 }), values, (forged, before) => {
      const through = (source, ...added) =>
        clientOf(source, new RequestHead([...forged.flat(), ...added], true), "127.0.0.1");
      const clients = [
        through("socket"),
        through("proxy-protocol"),
        through("x-forwarded-for", "X-Forwarded-For", `${before}, 198.51.100.1`),
        through("cf-connecting-ip", "CF-Connecting-IP", "198.51.100.1"),
        through(undefined),
      ];
      expect(clients.filter(allows)).toEqual([]);
    }),
    fuzzRuns(1000),
  );
});

test("allowFrom agrees with Node's own list of addresses", () => {
  const cases = fc.oneof(
    fc.tuple(fc.ipV4(), fc.nat(8), fc.ipV4()),
    fc
      .tuple(fc.ipV6(), fc.nat(8), fc.ipV6())
      .filter((parts) => !/^[0:]*:|\./.test(parts[0]) && !/^[0:]*:|\./.test(parts[2])),
  );
  fc.assert(
    fc.property(cases, ([start, bits, address]) => {
      const [list, family] = [new BlockList(), `ipv${isIP(start)}`];
      list.addSubnet(start, bits, family);
      expect(addressTest([`${start}/${bits}`])(address)).toBe(list.check(address, family));
    }),
    fuzzRuns(500),
  );
});

test("a PROXY header reads the same in any pieces, and damage gives a valid address or none", () => {
  const ipv4 = "\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c\xcb\0\x71\x07\x7f\0\0\x01\x30\x39\0\x50";
  const ipv6 = `\r\n\r\n\0\r\nQUIT\n\x21\x21\0\x24\x20\x01\x0d\xb8${"\0".repeat(11)}\x01${"\0".repeat(20)}`;
  const parse = (text) => parseProxyHeader(Buffer.from(text, "latin1"));
  expect([parse(`${ipv4}GET`), parse(ipv6), parse("GET / HTTP/1.1")]).toEqual([
    { length: 28, client: "203.0.113.7" },
    { length: 52, client: "2001:db8::1" },
    { length: 0 },
  ]);
  fc.assert(
    fc.property(damaged([`${ipv4}GET /`, ipv6], ["\xff", "\x21", "\x11"]), fc.nat(60), (text, cut) => {
      const [whole, early] = [parse(text), parse(text.slice(0, cut))];
      expect(early ?? whole).toEqual(whole);
      expect(whole?.length ?? 0).toBeLessThanOrEqual(text.length);
      expect(isIP(whole?.client ?? "::1")).not.toBe(0);
    }),
    fuzzRuns(2000),
  );
});
