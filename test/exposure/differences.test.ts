import { expect, test } from "vitest";
import { findDifferences } from "../../src/exposure/differences.js";
import { risksOf } from "../../src/exposure/risks.js";
import { exposuresOf } from "../../src/systems/frp/entries/exposures.js";
import { exposuresOf as gatewayRows } from "../../src/systems/proxy/routing.js";
import { matchOfRule } from "../../src/systems/tunnel/ingress/match.js";
import { exposureOf } from "../../src/systems/tunnel/route-exposure.js";
import { matchByHost } from "../../src/systems/tunnel/route-match.js";
import { http, PASSWORD, tcp } from "./setup.js";

const [GATEWAY, WEB_SERVER] = [8080, 80];
const receivers = [
  { router: "gateway", port: GATEWAY },
  { router: "nginx", port: WEB_SERVER },
];

const frp = (fields) => ({
  ...exposuresOf({ section: "proxies", name: fields.name, fields }, { serverAddr: "vps" })[0],
  system: "frp",
});
const local = (host: string, path: string, target: number, more = {}) => ({
  ...gatewayRows({ host, path, target, ...more }, GATEWAY)[0],
  system: "proxy",
});
const nginx = (host: string, path: string, port: number) => {
  const route = local(host, path, port);
  return { ...route, system: "host", hops: [`nginx ${path}`], match: { ...route.match, router: "nginx" } };
};
function rule(hostname: string, pathRegex: string | undefined, port: number | string, more = {}) {
  const target = typeof port === "number" ? { host: "localhost", port } : undefined;
  const service = target ? `http://localhost:${port}` : port;
  const route = {
    entry: `https://${hostname}${pathRegex ? ` ~ ${pathRegex}` : ""}`,
    hostname,
    pathRegex,
    service,
    target,
  };
  const shared = { audience: "internet", kind: "tunnel.cloudflared-rule", ref: route.entry };
  const match = matchOfRule("home", { hostname, path: pathRegex ?? "" });
  return { ...exposureOf({ name: "home", provider: {} }, { ...route, ...shared, match, ...more }), system: "tunnel" };
}
const serve = (path: string) =>
  rule("node.ts.net", undefined, GATEWAY, {
    kind: "tunnel.tailscale-serve-handler",
    path,
    match: matchByHost("home", { host: "node.ts.net", path }),
    replacesPath: "/",
    entry: `https://node.ts.net${path}`,
    sendsHost: "a.test",
  });

const group = { loadBalancer: { group: "web" } };
const at = (...locations: string[]) => ({ locations });

// The first route goes. Each row is what the outside then sees: a verb, an entry and a port.
test.each([
  [
    "a wildcard takes a host's requests",
    [frp(http("a", "a.x.com", 1)), frp(http("w", "*.x.com", 2))],
    ["changed http://a.x.com 2"],
  ],
  [
    "an heir takes only a part",
    [frp(http("a", "a.x.com", 1)), frp(http("w", "*.x.com", 2, at("/api")))],
    ["changed http://a.x.com/api 2", "closed http://a.x.com 1"],
  ],
  [
    "frp's prefix is plain text",
    [frp(http("a", "x.com", 1, at("/admin"))), frp(http("b", "x.com", 2, at("/adm")))],
    ["changed http://x.com/admin 2"],
  ],
  [
    "the gateway's prefix ends at a slash",
    [local("a.test", "/admin", 1), local("a.test", "/adm", 2), frp(http("a", "a.test", GATEWAY))],
    ["closed http://a.test/admin 1"],
  ],
  [
    "a user's proxy falls to everyone's",
    [
      frp(http("a", "x.com", 1, { routeByHTTPUser: "a" })),
      frp(http("b", "x.com", 2, { routeByHTTPUser: "b" })),
      frp(http("c", "x.com", 3)),
    ],
    ["changed http://x.com 3"],
  ],
  [
    "a second proxy for the port starts",
    [frp(tcp("a", 1, 6000)), frp(tcp("b", 2, 6000))],
    ["changed tcp://vps:6000 2"],
  ],
  [
    "a balanced group goes on",
    [frp({ ...tcp("a", 1, 6000), ...group }), frp({ ...tcp("b", 2, 6000), ...group })],
    ["closed tcp://vps:6000 1"],
  ],
  [
    "a host's last route uncovers the wildcard service",
    [local("a.w.test", "/v1", 1), local("*.w.test", "/", 2), frp(http("w", "*.w.test", GATEWAY, at("/other")))],
    ["opened http://*.w.test/other 2"],
  ],
  [
    "inside TLS the caller chooses the host",
    [local("b.test", "/", 1), frp({ ...http("t", "a.x.com", GATEWAY), type: "https" })],
    ["closed https://a.x.com 1"],
  ],
  [
    "a fixed answer stops hiding a rule",
    [rule("x.com", "^/admin", "http_status:403"), rule("x.com", undefined, 2)],
    ["opened https://x.com ~ ^/admin 2"],
  ],
  [
    "two expressions may match one path",
    [rule("x.com", "\\.php$", 1), rule("x.com", "admin", 2)],
    ["changed https://x.com ~ \\.php$ 2", "closed https://x.com ~ \\.php$ 1"],
  ],
  [
    "a mount point is cut off",
    [local("a.test", "/v1", 1), local("a.test", "/", 2), serve("/api")],
    ["changed https://node.ts.net/api/v1 2"],
  ],
  [
    "a chain has three systems",
    [
      nginx("a.test", "/in", 1),
      nginx("a.test", "/", 2),
      local("a.test", "/out", WEB_SERVER, { stripPrefix: true }),
      frp(http("a", "a.test", GATEWAY)),
    ],
    ["changed http://a.test/out/in 2"],
  ],
  [
    "routes lead in a circle",
    [local("a.test", "/", WEB_SERVER), nginx("a.test", "/", GATEWAY), frp(http("a", "a.test", GATEWAY))],
    [`closed http://a.test ${WEB_SERVER}`],
  ],
])("%s", (_name, before, expected) => {
  const differences = findDifferences({ before, after: before.slice(1), receivers });
  const rows = ["opened", "changed", "closed"].flatMap((verb) =>
    differences[verb]
      .filter(({ row }) => row.audience !== "local")
      .map(({ row }) => `${verb} ${row.entry} ${row.endpoint?.port}`),
  );
  expect(rows).toEqual(expected);
  expect(risksOf(differences).risks.length > 0).toBe(expected.some((row) => !row.startsWith("closed")));
});

test("another password is risky, and a first one is not", () => {
  const risks = (was: object, is: object) => {
    const [before, after] = [was, is].map((more) => [frp(http("a", "x.com", 1, more))]);
    return risksOf(findDifferences({ before, after, receivers })).risks.map(({ text }) => text);
  };
  expect(risks({}, PASSWORD)).toEqual([]);
  expect(risks(PASSWORD, { ...PASSWORD, httpPassword: "another" })).toEqual([expect.stringContaining("who can reach")]);
});

test("a route that opens hundreds of rows names the sensitive one, and counts the rest", () => {
  const before = Array.from({ length: 300 }, (_, index) => local(`h${index}.test`, "/", index === 299 ? 5432 : 3000));
  const { risks } = risksOf(findDifferences({ before, after: [...before, frp(tcp("raw", GATEWAY, 6000))], receivers }));
  expect([risks[0].text, risks.length, risks.at(-1)?.text]).toEqual([
    expect.stringContaining("gateway h299.test"),
    12,
    expect.stringContaining("290 more"),
  ]);
});
