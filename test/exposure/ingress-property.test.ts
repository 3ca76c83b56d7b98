import fc from "fast-check";
import { expect, test } from "vitest";
import { findDifferences } from "../../src/exposure/differences.js";
import { risksOf } from "../../src/exposure/risks.js";
import { RouteTable } from "../../src/systems/proxy/route-table.js";
import { exposuresOf } from "../../src/systems/proxy/routing.js";
import { findRule } from "../../src/systems/tunnel/ingress/match.js";
import { routesOf } from "../../src/systems/tunnel/ingress/routes.js";
import { ruleOf } from "../../src/systems/tunnel/ingress/rule.js";
import { exposureOf } from "../../src/systems/tunnel/route-exposure.js";
import { fuzzRuns } from "../support/fuzz.js";

const GATEWAY = 8080;
const REQUESTS = ["a.w.test", "b.w.test", "c.test"].flatMap((host) =>
  ["/", "/api", "/apix", "/api/v1", "/api/v1/x.php", "/x.php", "/api/admin", "/admin.php"].map((path) => ({
    host,
    path,
  })),
);

const rule = fc.record({
  hostname: fc.constantFrom("a.w.test", "*.w.test", ""),
  path: fc.constantFrom("", "^/api(/|$)", "^/api", "^/api/v1(/|$)", "\\.php$", "admin"),
  service: fc.constantFrom(
    "http_status:403",
    "http://localhost:1",
    `http://localhost:${GATEWAY}`,
    `http://localhost:${GATEWAY}`,
  ),
  originRequest: fc.constantFrom({}, {}, { httpHostHeader: "b.w.test" }),
});
const route = fc.record({
  host: fc.constantFrom("a.w.test", "b.w.test", "*.w.test"),
  path: fc.constantFrom("/", "/api", "/api/v1"),
  target: fc.constantFrom(1, 2),
  signature: fc.constantFrom(undefined, undefined, { secret: "file:hook" }),
});
/** Each item is there before, after or both. */
const changing = (item, selector) =>
  fc.uniqueArray(fc.tuple(item, fc.constantFrom("both", "both", "both", "before", "after")), {
    maxLength: 5,
    selector: ([own]) => selector(own),
  });

/** The port that a caller without credentials reaches, by the matchers that are held to cloudflared and the gateway. */
function reached(rules, routes, request) {
  const taker = rules[findRule(rules, request)];
  const port = Number(/localhost:(\d+)/.exec(taker?.service)?.[1]) || undefined;
  if (port !== GATEWAY) return port;
  const inner = new RouteTable(routes).match(taker.originRequest.httpHostHeader ?? request.host, request.path);
  return inner?.signature ? undefined : inner?.target;
}

test("whatever newly passes a tunnel and the gateway, or reaches another backend, has a risk and a row", () => {
  let widened = 0;
  const property = fc.property(
    changing(rule, ({ hostname, path }) => hostname + path),
    changing(route, ({ host, path }) => host + path),
    (rules, routes) => {
      const tunnelRows = routesOf("home", "tunnel.cloudflared-rule", {
        rules: rules.map(([own]) => ruleOf(own)),
        defaults: {},
      });
      const rows = [
        ...rules.map(([, when], index) => [
          { ...exposureOf({ name: "home", provider: {} }, tunnelRows[index]), system: "tunnel" },
          when,
        ]),
        ...routes.map(([own, when]) => [{ ...exposuresOf(own, GATEWAY)[0], system: "proxy" }, when]),
      ];
      const at = (side, items) => items.filter(([, when]) => when === "both" || when === side).map(([own]) => own);
      const receivers = [{ router: "gateway", port: GATEWAY }];
      const differences = findDifferences({ before: at("before", rows), after: at("after", rows), receivers });
      for (const request of REQUESTS) {
        const [was, is] = ["before", "after"].map((side) => reached(at(side, rules), at(side, routes), request));
        if (is === undefined || is === was) continue;
        widened++;
        const named = [...differences.opened, ...differences.changed].filter(({ row }) => {
          const [, host, prefix] = /^https:\/\/\*?([^/ ]*)(\S*)/.exec(row.entry) ?? [];
          const covers = host !== undefined && request.host.endsWith(host) && request.path.startsWith(prefix);
          return covers && row.endpoint?.port === is && !row.protection;
        });
        expect(named.length, JSON.stringify(request)).toBeGreaterThan(0);
        expect(risksOf(differences).risks.length).toBeGreaterThan(0);
      }
    },
  );
  fc.assert(property, fuzzRuns(300));
  expect(widened).toBeGreaterThan(100);
});
