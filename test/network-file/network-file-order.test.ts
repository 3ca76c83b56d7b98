import fc from "fast-check";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { findRule, parseRequest } from "../../src/systems/tunnel/ingress/match.js";
import { ruleOf } from "../../src/systems/tunnel/ingress/rule.js";
import { networkOfFiles, WEB } from "../exposure/setup.js";
import { applied, fileOf, onFile } from "./round-trip.js";

const withRules = (ingress: object[] = []) => networkOfFiles({}, () => ({ ingress }));
const URLS = ["a.example.com", "b.example.com", "other.net"].flatMap((host) =>
  ["/", "/admin", "/admin/a.png", "/api", "/api/v2/a.png", "/a.png", "/x/admin"].map(
    (path) => `https://${host}${path}`,
  ),
);

function answersOf(instance) {
  const rules = parse(instance.read("config.yml")).ingress.map(ruleOf);
  return URLS.map((url) => `${url} ${rules[findRule(rules, parseRequest(url))].service}`);
}

test("a copy answers every request as the original does, whatever the order of its rules", async () => {
  const scope = fc.record({
    hostname: fc.constantFrom("a.example.com", "b.example.com", "*.example.com"),
    path: fc.constantFrom(undefined, "^/admin(/|$)", "^/api(/|$)", "^/api/v2(/|$)", "\\.png$", "/admin"),
  });
  const lists = fc.uniqueArray(scope, { selector: (own) => JSON.stringify(own), minLength: 4, maxLength: 9 });
  for (const scopes of fc.sample(lists, { seed: 20, numRuns: 8 })) {
    // Protected routes are added first, so some get a check.
    const access = { required: true, teamName: "team", audTag: ["tag"] };
    const rules = scopes.map((own, index) => ({
      ...own,
      service: `http_status:${410 + index}`,
      ...(index % 3 === 2 && { originRequest: { access } }),
    }));
    const [source, copy] = [(await withRules(rules)).instance, (await withRules()).instance];
    const { stdout: text } = await source.cli("export", "--system", "tunnel");
    await applied(copy, text);
    expect(answersOf(copy)).toEqual(answersOf(source));
    expect((await copy.cli("export", "--system", "tunnel")).stdout).toBe(text);
  }
});

test("a rule that never matches is not exported, and is pruned only with the rule that hides it", async () => {
  const { instance } = await withRules([
    { hostname: "*.example.com", service: "http_status:403" },
    { hostname: "db.example.com", service: `tcp://localhost:${WEB}` },
  ]);
  const { stdout, stderr } = await instance.cli("export");
  expect(stdout).not.toContain("db.example.com");
  expect(stderr).toContain("db.example.com is left out: the earlier route *.example.com takes all of its requests");
  expect(await onFile(instance, "plan", stdout, "--prune")).toMatchObject({ code: 0 });
  await applied(instance, fileOf({ tunnels: { home: [] } }), "--prune");
  expect(parse(instance.read("config.yml")).ingress).toEqual([{ service: "http_status:404" }]);
});

test("a file that only reorders rules is a difference, which is applied with the comments and can be undone", async () => {
  const site = { hostname: "a.example.com", service: `http://localhost:${WEB}` };
  const closed = { hostname: "*.example.com", path: "/admin", service: "http_status:403" };
  const { instance } = await withRules();
  await applied(instance, fileOf({ tunnels: { home: [site] } }));
  await applied(instance, fileOf({ tunnels: { home: [closed, site] } }));
  expect(answersOf(instance)).toContain("https://a.example.com/admin http_status:403");
  const original = instance.read("config.yml").replace(/^( *)- hostname: a.example.com/m, "$1# The shop\n$&");
  instance.write("config.yml", original);

  const reordered = fileOf({ tunnels: { home: [site, closed] } });
  const { code, stdout } = await onFile(instance, "plan", reordered, "--json");
  expect(code).toBe(2);
  expect(JSON.parse(stdout).exposure.opened).toMatchObject([{ entry: expect.stringContaining("a.example.com") }]);
  await applied(instance, reordered);
  expect(answersOf(instance)).toContain(`https://a.example.com/admin ${site.service}`);
  expect(instance.read("config.yml")).toMatch(/# The shop\n *- hostname: a.example.com/);
  expect(await onFile(instance, "plan", reordered)).toMatchObject({ code: 0 });

  const { changeId } = instance.journal().at(-1);
  await instance.cli("call", "change_undo", JSON.stringify({ changeId, confirm: true }));
  expect(instance.read("config.yml")).toBe(original);
});

test("a rule that never matches is moved up when the file lists it", async () => {
  const site = { hostname: "a.example.com", service: "hello_world" };
  const rest = { hostname: "*.example.com", service: "http_status:403" };
  const { instance } = await withRules([rest, site]);
  await applied(instance, fileOf({ tunnels: { home: [site, rest] } }));
  expect(answersOf(instance)).toContain("https://a.example.com/ hello_world");
});

test("a tunnel answers as the file says, whatever order its own rules had", async () => {
  const scopes = ["a.example.com", "b.example.com", "*.example.com"].flatMap((hostname) =>
    [undefined, "^/admin(/|$)", "\\.png$", "/admin"].map((path) => ({ hostname, path })),
  );
  const rules = scopes.map((own, index) => ({ ...own, service: `http_status:${410 + index}` }));
  const some = fc.shuffledSubarray(rules, { minLength: 6 });
  for (const [ours, theirs] of fc.sample(fc.tuple(some, some), { seed: 30, numRuns: 6 })) {
    const exported = async (instance) => (await instance.cli("export", "--system", "tunnel")).stdout;
    const [source, other] = [(await withRules(ours)).instance, (await withRules(theirs)).instance];
    // It starts as a copy, so that it has no rule that never matches.
    const { instance } = await withRules();
    await applied(instance, await exported(other));
    await applied(instance, await exported(source), "--prune");
    expect(answersOf(instance)).toEqual(answersOf(source));
  }
});

test("a route is said to stay only if the whole change leaves it", async () => {
  const routes = ["/a", "/b", "/c"].map((path) => ({ hostname: "a.example.com", path }));
  const { plan } = await withRules(
    routes.map((own) => ({ ...own, path: `^${own.path}(/|$)`, service: "hello_world" })),
  );
  const removing = async (count: number) => {
    const changes = routes
      .slice(0, count)
      .map((own) => ({ tool: "tunnel_route_remove", args: { tunnel: "home", ...own } }));
    return (await plan("change_batch", { changes })).warnings;
  };
  expect(await removing(2)).toEqual(["These routes of the host stay: a.example.com/c."]);
  expect(await removing(3)).toBeUndefined();
});

test("a served rule is pruned though a copy of it stands behind a broader one", async () => {
  const site = { hostname: "a.example.com", service: "hello_world" };
  const rest = { hostname: "*.example.com", service: "http_status:403" };
  const { instance } = await withRules([site, rest, site]);
  await applied(instance, fileOf({ tunnels: { home: [rest] } }), "--prune");
  expect(instance.read("config.yml")).not.toContain("a.example.com");
});
