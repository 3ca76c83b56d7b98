import { expect, test } from "vitest";
import { caddyConfig } from "../../../src/systems/host/caddy/config.js";
import { caddyListeners } from "../../../src/systems/host/caddy/listeners.js";
import { ruleFor, targetName } from "../../../src/systems/host/proxy-rules.js";

// How routes are chosen is held to Caddy itself in test/real/host.test.ts.

const listenersOf = (servers) => caddyListeners(caddyConfig.parse({ apps: { http: { servers } } }));
const proxy = (dial, more = {}) => ({ handler: "reverse_proxy", upstreams: [{ dial }], ...more });

function fate({ rules }, host = "a.test") {
  const { outcome } = ruleFor(rules, { host, path: "/x" }, true);
  return outcome.targets?.map(targetName).join(" ") ?? outcome.status ?? outcome.kind;
}

test.each([
  [{ handle: [proxy("unix//run/a.sock")] }, "unix:/run/a.sock"],
  [{ handle: [proxy(":81")] }, "127.0.0.1:81"],
  [{ handle: [proxy("{http.vars.to}:80")] }, "unknown"],
  [{ handle: [proxy("a:1", { handle_response: [{ routes: [{ handle: [proxy("b:1")] }] }] })] }, "unknown"],
  [{ handle: [{ handler: "some_plugin" }] }, "unknown"],
  [{ match: [{ remote_ip: { ranges: ["10.0.0.0/8"] } }], handle: [proxy("a:1")] }, "unknown"],
  [{ match: [{ method: ["POST"], path: ["/y"] }], handle: [proxy("a:1")] }, "last:80"],
  [{ match: [{ method: ["POST"] }], handle: [{ handler: "headers" }] }, "last:80"],
  [{ handle: [{ handler: "headers", request: { set: { Host: ["b"] } } }] }, "unknown"],
  [
    {
      handle: [
        { handler: "rewrite", uri: "/y" },
        { handler: "subroute", routes: [{ match: [{ path: ["/y"] }], handle: [proxy("a:1")] }] },
      ],
    },
    "unknown",
  ],
  [{ handle: [{ handler: "encode" }], terminal: true }, "answer"],
])("%j before a last route ends at %s", (route, expected) => {
  const [listener] = listenersOf({ a: { listen: [":80"], routes: [route, { handle: [proxy("last:80")] }] } });
  expect(fate(listener)).toBe(expected);
});

test("a site with a name has HTTPS and a redirect to it, which the configuration does not show", () => {
  const [secure, plain] = listenersOf({
    a: { listen: [":8443"], routes: [{ match: [{ host: ["a.test"] }], handle: [proxy("a:1")] }] },
    b: { listen: [":80", "unix//run/b.sock"], routes: [{ handle: [proxy("b:1")] }] },
  });
  expect([secure.tls, plain.tls, fate(plain), fate(plain, "b.test")]).toEqual([true, false, 308, "b:1"]);
  expect(caddyListeners(caddyConfig.parse(null))).toEqual([]);
});

test("routes that combine without end are refused", () => {
  const routes = Array.from({ length: 40 }, (_, index) => ({
    match: [{ path_regexp: { pattern: `${index}` } }],
    handle: [{ handler: "authentication", providers: { http_basic: {} } }],
  }));
  expect(() => listenersOf({ a: { listen: [":80"], routes } })).toThrow("too many ways");
});
