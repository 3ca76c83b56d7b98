import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { lintIngress, toFindings } from "../../../src/systems/tunnel/ingress/lint.js";
import { findRule, parseRequest } from "../../../src/systems/tunnel/ingress/match.js";
import {
  covers,
  mayOverlap,
  positionFor,
  positionToRestore,
  standingAt,
} from "../../../src/systems/tunnel/ingress/order.js";
import { matchesPath, parsePattern, prefixOf } from "../../../src/systems/tunnel/ingress/path-pattern.js";
import { ingressOf, ruleOf } from "../../../src/systems/tunnel/ingress/rule.js";

const END = { service: "http_status:404" };
const seeded = { seed: 5, numRuns: 500 };

describe("matching", () => {
  it.each([
    [{ hostname: "*.example.com" }, "https://a.b.example.com/", true],
    [{ hostname: "*.example.com" }, "https://example.com/", false],
    [{ hostname: "*.example.com" }, "https://badexample.com/", false],
    [{ hostname: "*example.com" }, "https://badexample.com/", false],
    [{ hostname: "app.example.com" }, "https://user@APP.example.com:8443", true],
    [{ hostname: "App.Example.com" }, "app.example.com/x", true],
    [{ hostname: "*.Example.com" }, "https://a.example.com/", false],
    [{ hostname: "app.example.com." }, "https://app.example.com/", false],
    [{ hostname: "bücher.example" }, "https://xn--bcher-kva.example/", true],
    [{ hostname: "xn--bcher-kva.example" }, "https://bücher.example/", true],
    [{ hostname: "*", path: "/api" }, "https://a.test/docs/api", true],
    [{ path: "^/a b$" }, "https://a.test/a%20b?x=1#y", true],
    [{ path: "^/a/b$" }, "https://a.test/a%2Fb", true],
    [{ path: "^/admin" }, "https://a.test/api/../admin", false],
    [{ path: "secret" }, "https://a.test/?secret", false],
    [{ path: "^/a$" }, "https://a.test/a%0A", false],
    [{ path: "(?i)^/[[:alpha:]]\\pL$" }, "https://a.test/A%C3%A9", true],
  ])("%j on %s is %s", (rule, url, matches) => {
    expect(findRule([rule, END].map(ruleOf), parseRequest(url))).toBe(matches ? 0 : 1);
  });

  it.each(["", "/api", "https://", "https://a.test/%zz", "https://a b/"])("refuses the URL %j", (url) => {
    expect(() => parseRequest(url)).toThrow('"url"');
  });

  it("takes a prefix for plain text, whatever it holds", () => {
    const segment = fc.string({
      unit: fc.constantFrom(..."ab.+()[]{}|^$\\ é".split(""), "😀"),
      minLength: 1,
      maxLength: 6,
    });
    const property = fc.property(segment, segment, (own, other) => {
      const pattern = parsePattern({ path: `/${own}/` });
      expect(prefixOf(pattern)).toBe(`/${own}`);
      const paths = [`/${own}`, `/${own}/${other}`, `/${own}${other}`, `/docs/${own}`, `/${other}`];
      expect(paths.map((path) => matchesPath(pattern, path))).toEqual([true, true, false, false, own === other]);
    });
    fc.assert(property, seeded);
  });
});

describe("order", () => {
  const prefixes = ["/", "/a", "/a/b", "/ab", "/b"].map((path) => parsePattern({ path }));
  const expressions = [
    "/a",
    "^/a",
    "^/a/",
    "b$",
    "^/a$",
    "^/a|/b",
    "^/ab?",
    ".*",
    "^/a.*$",
    "/a/*",
    "a\\b",
    "^/(a|b)/b",
  ];
  const hostname = fc.constantFrom("", "*.x.test", "*.a.x.test", "a.x.test", "b.a.x.test", "b.x.test");
  const scopeWith = (paths: string[]) =>
    fc.record({ hostname, path: fc.constantFrom(...paths) }).filter((s) => s.hostname + s.path !== "");
  const anyScope = scopeWith([...prefixes, ...expressions]);
  const distinct = (scope) => fc.uniqueArray(scope, { minLength: 2, maxLength: 8, selector: (s) => JSON.stringify(s) });
  const REQUESTS = ["a.x.test", "b.a.x.test", "c.a.x.test", "b.x.test", "c.x.test", "y.test"].flatMap((host) =>
    ["/", "/a", "/a/", "/a/b", "/a/c", "/a/b/c", "/ab", "/ab/c", "/ac", "/b", "/b/b", "/b/c", "/c", "/c/a", "/c/b"].map(
      (path) => ({ host, path }),
    ),
  );
  const takenBy = (scope) => REQUESTS.filter((request) => findRule([scope], request) === 0);
  const winners = (scopes) => REQUESTS.map((request) => scopes[findRule(scopes, request)]);
  const add = (scopes, scope) => scopes.toSpliced(positionFor(scopes, scope), 0, scope);

  it("never claims a shadow, nor denies an overlap, that a request disproves", () => {
    const property = fc.property(anyScope, anyScope, (a, b) => {
      const shared = takenBy(b).filter((request) => takenBy(a).includes(request));
      if (covers(a, b)) expect(shared).toEqual(takenBy(b));
      if (!mayOverlap(a, b)) expect(shared).toEqual([]);
    });
    fc.assert(property, { ...seeded, numRuns: 2000 });
  });

  it("leaves no rule shadowed and the catch-all last, in whatever order routes are added", () => {
    const property = fc.property(distinct(scopeWith(prefixes)), (added) => {
      const scopes = added.reduce(add, [ruleOf(END)]);
      expect(scopes.at(-1).service).toBe(END.service);
      for (const scope of added) expect(winners(scopes)).toContain(scope);
    });
    fc.assert(property, seeded);
  });

  it("puts a removed rule back so that all match as before, though others came and went", () => {
    const property = fc.property(distinct(anyScope), fc.nat(), fc.nat(), fc.nat(5), (given, pick, drop, extra) => {
      const scopes = [...given, ruleOf(END)];
      const own = given[pick % given.length];
      const gone = given.filter((scope) => scope !== own)[drop % (given.length - 1)];
      const unrelated = Array.from({ length: extra }, (_, index) => ({ hostname: `n${index}.z.test`, path: "" }));
      const now = [...unrelated, ...scopes.filter((scope) => scope !== own && scope !== gone)];
      const restored = now.toSpliced(positionToRestore(now, own, standingAt(scopes, scopes.indexOf(own))), 0, own);
      expect(winners(restored)).toEqual(winners(scopes.filter((scope) => scope !== gone)));
    });
    fc.assert(property, seeded);
  });
});

describe("findings", () => {
  const base = { hostname: "a.example.com", service: "http://localhost:3000" };
  const lint = (ingress, originRequest?, dialect = "file") =>
    toFindings(lintIngress(ingressOf({ ingress, originRequest }, ""), dialect));

  it.each([
    [{ service: "http://localhost:3000/" }, "errors", "has a path"],
    [{ service: "localhost:3000" }, "errors", "needs a scheme"],
    [{ service: "http_status:42" }, "errors", "100 to 999"],
    [{ service: undefined }, "errors", '"service" is required'],
    [{ hostname: "a.example.com:443" }, "errors", "port"],
    [{ hostname: "a.*.com" }, "errors", "first character"],
    [{ path: "*.png" }, "errors", "not a glob"],
    [{ path: "^/(?!a)" }, "errors", "RE2"],
    [{ originRequest: { connectTimeout: 30 } }, "errors", "with a unit"],
    [{ originRequest: { access: { required: true, audTag: ["a"] } } }, "errors", "teamName"],
    [{ service: "htpp://localhost:3000" }, "warnings", 'did you mean "http"'],
    [{ path: "/api" }, "warnings", 'write "^/api(/|$)"'],
    [{ path: "/api/*" }, "warnings", "looks like a glob"],
    [{ hostname: "*.Example.com" }, "warnings", 'write "*.example.com"'],
    [{ paht: "^/a" }, "warnings", 'did you mean "path"'],
    [{ originRequest: { noTlsVerify: true } }, "warnings", 'did you mean "noTLSVerify"'],
    [{ originRequest: { access: { teamName: "t", audTag: ["a"] } } }, "warnings", "required: true"],
  ])("%j is among the %s", (change, level, text) => {
    expect(lint([{ ...base, ...change }, END])).toEqual({
      errors: [],
      warnings: [],
      [level]: [expect.stringContaining(text)],
    });
  });

  it("has none for rules that do what they say", () => {
    const rules = [
      { ...base, path: "\\.(png|jpg)$", originRequest: { connectTimeout: "1m30s", noTLSVerify: "yes" } },
      { ...base, path: "^/api(/|$)", service: "unix+tls:/run/a.sock" },
      { hostname: "bücher.example.com", service: "ssh://[::1]" },
      { hostname: "*.example.com", service: "hello_world" },
    ];
    expect(lint([...rules, END])).toEqual({ errors: [], warnings: [] });
  });

  it("reports shadowed rules, a misplaced catch-all, and an Access check that protects nothing", () => {
    expect(lint([{ ...base, hostname: "*.example.com" }, base, END]).warnings).toEqual([
      expect.stringMatching(/^ingress\[1\].*shadowed.*\*\.example/),
    ]);
    expect(lint([END, base]).errors).toEqual([
      expect.stringContaining("must be the last"),
      expect.stringContaining("must be a catch-all"),
    ]);
    const access = { required: true, teamName: "t", audTag: ["a"] };
    expect(lint([base, END], { access }).warnings).toEqual([expect.stringContaining("does not protect")]);
    expect(lint([END], { connectTimeout: "30s" }, "api").errors).toEqual([expect.stringContaining("whole seconds")]);
  });
});
