import { describe, expect, it } from "vitest";
import { parse } from "yaml";
import { refuse, startCloudflare } from "../../fakes/cloudflare.js";
import { startConnector } from "../../fakes/cloudflared.js";
import { newInstance } from "../../support/instance.js";
import { ownPorts } from "../../support/own-ports.js";
import { routeTools } from "./calls.js";

const hostname = "app.example.com";
const app = { hostname, service: "hello_world" };
const ann = { emails: ["ann@example.com"] };
const BYPASS = { decision: "bypass", include: [{ everyone: {} }] };

/** The same tunnel, with its rules at Cloudflare or in a file. */
async function setUp(provider = "cloudflare", guard = {}) {
  const { cloudflare, tunnel } = await startCloudflare();
  const instance = newInstance();
  let settings: object = cloudflare.settings(tunnel);
  let connector;
  if (provider === "cloudflared") {
    instance.write("config.yml", "tunnel: edge\ncredentials-file: edge.json\ningress:\n  - service: http_status:404\n");
    instance.write("edge.json", JSON.stringify({ AccountTag: cloudflare.accountId, TunnelSecret: tunnel.secret }));
    connector = await startConnector(instance.path("config.yml"));
    instance.beforeRemoval(connector.close);
    const { apiToken, url: apiUrl } = cloudflare;
    settings = { provider, config: "config.yml", binary: "./none", apiToken, apiUrl, ...connector.settings };
  }
  instance.beforeRemoval(cloudflare.close);
  instance.configure({ tunnels: { t: settings }, guard, ...(await ownPorts()) });
  const tools = await routeTools(instance, "t");
  const rules = () => (provider === "cloudflared" ? parse(instance.read("config.yml")) : tunnel.config).ingress;
  return {
    ...tools,
    cloudflare,
    tunnel,
    connector,
    instance,
    access: cloudflare.access,
    checkOf: (path?) => rules().find((rule) => rule.hostname === hostname && rule.path === path)?.originRequest?.access,
    state: () => [cloudflare.snapshot(), rules()],
    protections: async () =>
      Object.fromEntries(
        (await tools.agent.call("exposure_map")).items.map(({ entry, protection }) => [entry.slice(8), protection]),
      ),
  };
}

describe.each(["cloudflare", "cloudflared"])("a %s route with access", (provider) => {
  it("gets its policy, application, check and CNAME in that order, as one change that a lease ends", async () => {
    const { cloudflare, tunnel, instance, agent, access, add, checkOf, state } = await setUp(provider);
    const original = state();
    const route = { ...app, access: { emails: ["Ann@example.com"], emailDomains: ["@example.org"] } };
    expect((await add({ ...route, dryRun: true })).exposure.opened).toMatchObject([
      { protection: "Cloudflare Access (acme)" },
    ]);
    const seen = [];
    cloudflare.intercept = ({ method, path }) => {
      if (method === "POST") seen.push([path.split("/").at(-1), checkOf() !== undefined]);
    };
    expect(await add({ ...route, ttl: "1h" })).toMatchObject({ applied: true, live: true });
    expect(seen).toEqual([
      ["policies", false],
      ["apps", false],
      ["dns_records", true],
    ]);
    expect(access.policies).toMatchObject([
      {
        decision: "allow",
        include: [{ email: { email: "ann@example.com" } }, { email_domain: { domain: "example.org" } }],
      },
    ]);
    expect(access.applications).toMatchObject([{ domain: hostname, policies: [{ id: access.policies[0].id }] }]);
    expect(checkOf()).toEqual({ required: true, teamName: "acme", audTag: [access.applications[0].aud] });
    expect(cloudflare.records.at(-1)).toMatchObject({ name: hostname, content: `${tunnel.id}.cfargotunnel.com` });
    expect([(await add(route)).applied, (await add({ ...app, access: ann })).error.code]).toEqual([false, "conflict"]);
    expect((await agent.call("drift_list")).items).toEqual([]);
    instance.clock.advance(3_601_000);
    await expect.poll(state).toEqual(original);
  });

  it("names the new application's tag after a removal is undone or rolled back", async () => {
    const { cloudflare, access, add, remove, undo, checkOf, state } = await setUp(provider);
    const original = state();
    await add({ ...app, access: ann });
    const [{ aud }] = access.applications;
    const removed = await remove({ hostname });
    expect(state()).toEqual(original);
    expect((await undo(removed)).live).toBe(true);
    expect(checkOf().audTag).toEqual([access.applications[0].aud]);
    expect(checkOf().audTag).not.toEqual([aud]);
    cloudflare.intercept = ({ method, path }) =>
      method === "DELETE" && path.includes("policies") ? refuse(400, 1000, "Injected") : undefined;
    expect((await remove({ hostname })).error.rolledBack).toBe(true);
    expect(checkOf().audTag).toEqual([access.applications[0].aud]);
  });

  it("leaves nothing when a step is refused", async () => {
    const { cloudflare, add, state } = await setUp(provider);
    const original = state();
    for (const failing of ["apps", "dns_records"]) {
      cloudflare.intercept = ({ method, path }) =>
        method === "POST" && path.endsWith(failing) ? refuse(400, 1000, "Injected") : undefined;
      expect([(await add({ ...app, access: ann })).error.rolledBack, state()]).toEqual([true, original]);
    }
  });
});

it("shows a login that is added, widened or removed in the exposure diff, and keeps what the owner added", async () => {
  const { access, add, update, undo, checkOf } = await setUp();
  await add(app);
  const guarded = await update({ hostname, access: ann, confirm: false });
  expect(guarded.exposure.changed).toMatchObject([{ protection: "Cloudflare Access (acme)" }]);
  const risks = async (change) => ((await update({ hostname, ...change, dryRun: true })).risks ?? []).join();
  expect(await risks({ access: { emailDomains: ["example.com"] } })).toContain("others pass the Access application");
  expect(await risks({ originRequest: { connectTimeout: 5 } })).toBe("");
  const group = { group: { id: "staff" } };
  Object.assign(access.policies[0], { include: [...access.policies[0].include, group], session_duration: "1h" });
  await update({ hostname, access: { emails: ["bob@example.com"] } });
  expect(access.policies).toMatchObject([
    { include: [{ email: { email: "bob@example.com" } }, group], session_duration: "1h" },
  ]);
  expect(await risks({ access: null })).toMatch(/removes the Access check and Access application/);
  const opened = await update({ hostname, access: null });
  expect([opened.exposure.changed[0].protection, access.applications, access.policies, checkOf()]).toEqual([
    "none",
    [],
    [],
    undefined,
  ]);
  await undo(opened);
  expect(checkOf().audTag).toEqual([access.applications[0].aud]);
});

it("keeps a path below a guarded route closed, whatever becomes of that route", async () => {
  const { access, add, update, remove, undo, checkOf, validate } = await setUp();
  const first = await add({ ...app, access: ann });
  await add({ ...app, path: "/api" });
  expect(checkOf("^/api(/|$)")).toEqual(checkOf());
  expect((await update({ hostname, access: null })).error.message).toContain("also guards app.example.com/api");
  await undo(first);
  expect((await validate()).warnings).toEqual([expect.stringContaining("app.example.com/api names no application")]);
  await add({ ...app, access: ann });
  expect((await remove({ hostname })).warnings).toContainEqual(expect.stringContaining("stays, because it guards"));
  await remove({ hostname, path: "/api" });
  expect([access.applications, access.policies]).toEqual([[], []]);
});

it("maps the account's own applications by Access's rules, and says unknown without the permission", async () => {
  const { tunnel, access, add, protections } = await setUp("cloudflare", {
    rules: [{ audience: "internet", requireProtection: true }],
  });
  const rules = ["wiki.example.com", "a.b.example.com", "x.example.com", "*.example.org"];
  tunnel.config.ingress = [...rules.map((name) => ({ ...app, hostname: name })), { service: "http_status:404" }];
  access.addApplication("Staff", "*.example.com");
  access.addApplication("Hook", "wiki.example.com/hook/*", BYPASS);
  access.addApplication("Public", "x.example.com", BYPASS);
  access.addApplication("Grafana", "grafana.example.org");
  Object.assign(access.addApplication("Link", "a.b.example.com"), { type: "bookmark" });
  expect(await protections()).toEqual({
    "wiki.example.com/hook/*": "none",
    "wiki.example.com": "Cloudflare Access (Staff)",
    "a.b.example.com": "none",
    "x.example.com": "none",
    "grafana.example.org": "Cloudflare Access (Grafana)",
    "*.example.org": "none",
  });
  expect((await add({ ...app, dryRun: true })).exposure.opened).toMatchObject([
    { protection: "Cloudflare Access (Staff)" },
  ]);
  access.permitted = false;
  expect(Object.values(await protections())).toEqual(rules.map(() => "unknown"));
  expect((await add(app)).error.code).toBe("denied");
  expect((await add({ ...app, access: ann })).error.hint).toContain("Access: Apps and Policies");
});

it("refuses access that it cannot give, by its cause", async () => {
  const { access, add, state } = await setUp();
  access.addApplication("Theirs", "taken.example.com");
  const original = state();
  for (const [change, cause] of [
    [{ access: {} }, "nobody could log in"],
    [{ access: { emails: ["example.com"] } }, "ann@example.com"],
    [{ access: { emailDomains: ["ann@example.com"] } }, "a domain such as"],
    [{ pathRegex: "\\.php$" }, "an expression"],
    [{ originRequest: { access: { required: false } } }, "not both"],
    [{ hostname: "taken.example.com" }, "netwright did not make it"],
  ]) {
    expect((await add({ ...app, access: ann, ...change })).error?.message, cause).toContain(cause);
  }
  expect(state()).toEqual(original);
});

it("closes a route of a local file while Cloudflare cannot be reached", async () => {
  const { cloudflare, add, remove, checkOf } = await setUp("cloudflared");
  await add({ ...app, access: ann });
  await cloudflare.close();
  const left = ["DNS", "Cloudflare Access"].map((what) => expect.stringContaining(`${what} is left as it is`));
  expect([await remove({ hostname }), checkOf()]).toMatchObject([{ live: true, warnings: left }, undefined]);
});

describe("a guest who is taken off", () => {
  const both = { emails: ["ann@example.com", "bob@example.com"] };

  it.each(["cloudflare", "cloudflared"])("is logged out, by an update or a lease's end, with %s", async (provider) => {
    const { instance, access, add, update } = await setUp(provider);
    await add({ ...app, access: ann });
    access.logIn(hostname, "ann@example.com");
    await update({ hostname, access: both, ttl: "1h" });
    expect([access.isLoggedIn("ann@example.com"), access.logIn(hostname, "bob@example.com")]).toEqual([true, true]);
    instance.clock.advance(3_601_000);
    await expect.poll(() => access.isLoggedIn("bob@example.com")).toBe(false);
    access.logIn(hostname, "ann@example.com");
    expect((await update({ hostname, access: { emailDomains: ["example.org"] } })).live).toBe(true);
    expect([access.isLoggedIn("ann@example.com"), access.logIn(hostname, "ann@example.com")]).toEqual([false, false]);
  });

  it("is not called shut out while the session lasts, and the revocation is tried again", async () => {
    const { instance, agent, access, add, update } = await setUp();
    await add({ ...app, access: both });
    access.mayRevoke = false;
    access.applications[0].session_duration = "168h";
    const narrowed = await update({ hostname, access: ann });
    const until = Date.parse(/logged in until (\S+),/.exec(narrowed.warnings.join())[1]);
    expect([narrowed.live, Math.round((until - Date.now()) / 3_600_000)]).toEqual([false, 168]);
    await update({ hostname, access: both, ttl: "1h" });
    access.logIn(hostname, "bob@example.com");
    instance.clock.advance(3_601_000);
    const leases = async () => (await agent.call("lease_list")).items;
    await expect.poll(leases).toMatchObject([{ overdue: true, reason: expect.stringContaining("Revoke") }]);
    access.mayRevoke = true;
    instance.clock.advance(600_000);
    await expect.poll(leases).toEqual([]);
    expect(access.isLoggedIn("bob@example.com")).toBe(false);
  });
});

it("warns when only the account's members can log in", async () => {
  const { access, add, validate } = await setUp();
  access.loginMethods = [{ id: "1", type: "cloudflare", config: { restrict_to_account_members: true } }];
  const warning = expect.stringContaining("Only members of the Cloudflare account");
  expect((await add({ ...app, access: ann })).warnings).toContainEqual(warning);
  access.loginMethods.push({ id: "2", type: "onetimepin", config: {} });
  expect((await validate()).warnings).toEqual([]);
  access.applications[0].allowed_idps = ["1"];
  expect((await validate()).warnings).toEqual([warning]);
});

it("counts a policy as protection only as far as it singles someone out", async () => {
  const { tunnel, access, protections } = await setUp();
  const [anyone, listed] = ["Cloudflare Access (A) for anyone who logs in", "Cloudflare Access (A)"];
  const [world, office, country] = [
    { ip: { ip: "0.0.0.0/0" } },
    { ip: { ip: "203.0.113.0/24" } },
    { geo: { country_code: "NL" } },
  ];
  access.groups = [
    { id: "all", include: [country] },
    { id: "office", include: [office] },
  ];
  const cases = [
    ["bypass", { include: [office, world] }, "none"],
    ["bypass", { include: [{ ip: { ip: "::/0" } }] }, "none"],
    ["bypass", { include: [country] }, "none"],
    ["bypass", { include: [{ everyone: {} }], exclude: [country] }, "none"],
    ["bypass", { include: [{ group: { id: "all" } }] }, "none"],
    ["non_identity", { include: [world], require: [country] }, "none"],
    ["bypass", { include: [{ group: { id: "office" } }] }, listed],
    ["bypass", { include: [country], require: [office] }, listed],
    ["allow", { include: [{ login_method: { id: "1" } }] }, anyone],
    ["allow", { include: [country] }, anyone],
    [
      "allow",
      { include: [{ login_method: { id: "1" } }], require: [{ email_domain: { domain: "example.com" } }] },
      listed,
    ],
  ];
  const names = cases.map((_, index) => `h${index}.example.com`);
  tunnel.config.ingress = [...names.map((name) => ({ ...app, hostname: name })), { service: "http_status:404" }];
  for (const [index, [decision, rules]] of cases.entries())
    Object.assign(access.addApplication("A", names[index], { decision, ...rules }), { type: "mcp" });
  expect(await protections()).toEqual(Object.fromEntries(cases.map(([, , shown], index) => [names[index], shown])));
});

it("gives a path the tag of its most specific application, and finds a check that names another", async () => {
  const { access, add, checkOf, validate } = await setUp();
  const admin = access.addApplication("Admins", `${hostname}/admin`);
  access.addApplication("Hook", `${hostname}/hook`, BYPASS);
  const refused = ["/admin: tokens there", "/hook: the application"].map((text) =>
    expect.stringContaining(`403 at ${hostname}${text}`),
  );
  expect((await add({ ...app, access: ann })).warnings).toEqual(expect.arrayContaining(refused));
  expect((await validate()).warnings).toEqual(refused);
  for (const path of ["/admin", "/hook", "/api"]) await add({ ...app, path });
  expect(["admin", "hook", "api"].map((name) => checkOf(`^/${name}(/|$)`)?.audTag)).toEqual([
    [admin.aud],
    undefined,
    checkOf().audTag,
  ]);
  expect((await validate()).warnings).toEqual([]);
});

it("says that Cloudflare blocks a name without an application, where the account asks for that", async () => {
  const { agent, access, add, validate } = await setUp();
  access.organization = { deny_unmatched_requests: true };
  access.addApplication("Wiki", "wiki.example.com", BYPASS);
  const blocked = expect.stringContaining(`blocks ${hostname} with error 1050`);
  expect((await add(app)).warnings).toContainEqual(blocked);
  expect((await validate()).warnings).toEqual([blocked]);
  const { items } = await agent.call("exposure_map");
  expect(items.filter(({ live }) => live === false)).toMatchObject([{ entry: `https://${hostname}` }]);
  const { hops } = await agent.call("exposure_trace", { url: `https://${hostname}` });
  expect(hops).toContainEqual(expect.objectContaining({ status: "broken", detail: blocked }));
  Object.assign(access.organization, { deny_unmatched_requests_exempted_zone_names: ["example.com"] });
  expect((await validate()).warnings).toEqual([]);
});

it.each(["cloudflare", "cloudflared"])(
  "warns of an open route beside a guarded path, and matches as the %s connector does",
  async (provider) => {
    const { tunnel, connector, instance, add, update, match, validate } = await setUp(provider);
    const service = "http://127.0.0.1:3999";
    await add({ hostname, service });
    const warning = expect.stringContaining("/admin;x or /x/../admin can take the open route");
    expect((await add({ hostname, service, path: "/admin", access: ann })).warnings).toContainEqual(warning);
    expect((await validate()).warnings).toContainEqual(warning);
    const guardedBy = async (version) => {
      Object.assign(connector ?? tunnel.connectors[0], { version });
      const paths = ["/x/../admin", "//admin", "/x%5C..%5Cadmin", "/admin;x"];
      const matches = await Promise.all(paths.map((path) => match(`https://${hostname}${path}`)));
      return matches.map(({ path }) => Number(path === "/admin")).join("");
    };
    expect([
      await guardedBy("2026.8.2"),
      await guardedBy("2026.8.1"),
      await guardedBy("2026.10.0"),
      await guardedBy("2027.2.0"),
    ]).toEqual(["0000", "1100", "0000", "1111"]);
    if (connector) {
      instance.write("config.yml", `disable-path-normalization: false\n${instance.read("config.yml")}`);
      expect(await guardedBy("2026.10.0")).toBe("1110");
    }
    await update({ hostname, access: ann });
    expect((await validate()).warnings).not.toContainEqual(warning);
  },
);
