import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { parse } from "yaml";
import { startConnector } from "../../fakes/cloudflared.js";
import { connect } from "../../support/agent.js";
import { newInstance } from "../../support/instance.js";
import { freePort } from "../../support/network.js";

const CONFIG = `# Home tunnel, Büro
tunnel: 6ff42ae2-765d-4adf-8112-31c55c1551ef
credentials-file: C:\\Users\\me\\.cloudflared\\6ff42ae2.json
x-lax: &lax
  noTLSVerify: true
ingress:
  # The NAS
  - hostname: nas.example.com
    service: https://192.168.1.5:5001   # self-signed
    originRequest: *lax

  - {hostname: "*.example.com", service: "http://localhost:8000"}
  # Everything else
  - service: http_status:404
warp-routing:
  enabled: true
`;
const ACCESS = { required: true, teamName: "acme", audTag: ["aud1"] };
const app = { hostname: "app.example.com", service: "http://localhost:3000" };

async function setUp({ config = CONFIG, settings = {}, ...sections }: any = {}) {
  const home = { provider: "cloudflared", config: "config.yml", binary: "./cloudflared", ...settings };
  const instance = newInstance({ tunnels: { home }, ...sections });
  instance.write("config.yml", config);
  const agent = await connect(instance);
  const write = (tool: string) => (args: object) =>
    agent.attempt(`tunnel_route_${tool}`, { tunnel: "home", confirm: true, ...args });
  return {
    instance,
    agent,
    add: write("add"),
    update: write("update"),
    remove: write("remove"),
    undo: ({ changeId }) => agent.call("change_undo", { changeId, confirm: true }),
    serviceAt: async (url: string) => (await agent.call("tunnel_route_match", { tunnel: "home", url })).service,
    rules: () => parse(instance.read("config.yml")).ingress,
    script: (name: string, body: string) => instance.write(name, `#!/bin/sh\n${body}\n`, 0o755),
  };
}

describe("editing config.yml", () => {
  it.each([
    ["as it is", (text) => Buffer.from(text)],
    ["with a BOM and CRLF", (text) => Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`)],
    ["in UTF-16", (text) => Buffer.from(`\ufeff${text}`, "utf16le")],
  ])("keeps every byte outside the rule, in a file %s", async (_name, save) => {
    const { instance, add, update, remove, undo } = await setUp({ config: save(CONFIG) });
    const expectFile = (text: string) =>
      expect(readFileSync(instance.path("config.yml")).toString("latin1")).toBe(save(text).toString("latin1"));
    const added = await add(app);
    expectFile(CONFIG.replace("  - {host", `  - hostname: app.example.com\n    service: http://localhost:3000\n\n$&`));
    await undo(added);
    const updated = await update({ hostname: "nas.example.com", service: "https://localhost:5001" });
    expectFile(CONFIG.replace("192.168.1.5", "localhost"));
    await undo(updated);
    await undo(await remove({ hostname: "nas.example.com" }));
    expectFile(CONFIG);
  });

  it.each([
    ["an alias", CONFIG, { originRequest: { connectTimeout: 5 } }],
    ["an alias", CONFIG, { originRequest: { noTLSVerify: null } }],
    [
      "a key's place",
      CONFIG.replace(/( +service: https.*\n)( +originRequest).*\n/, "$2: {noTLSVerify: yes} # why\n$1"),
      { originRequest: { noTLSVerify: null } },
    ],
  ])("brings back %s when an update is undone", async (_what, config, change) => {
    const { instance, update, undo } = await setUp({ config });
    await undo(await update({ hostname: "nas.example.com", ...change }));
    expect(instance.read("config.yml")).toBe(config);
  });

  it("keeps a comment that was written between an update and its undo", async () => {
    const { instance, update, undo } = await setUp();
    const updated = await update({ hostname: "nas.example.com", originRequest: { connectTimeout: 5 } });
    instance.write("config.yml", instance.read("config.yml").replace("# self-signed", "# signed by now"));
    await undo(updated);
    expect(instance.read("config.yml")).toContain("# signed by now");
  });

  it("edits around empty items and a second document, which cloudflared ignores", async () => {
    const items = "  - # hostname: a.example.com\n  - hostname: b.example.com\n    service: hello_world\n  -\n";
    const config = `tunnel: x\ningress:\n${items}  - service: http_status:404\n---\ningress: []\n`;
    const { instance, add, update, remove, undo, serviceAt, script } = await setUp({
      config,
      settings: { restart: ["./restart"] },
    });
    script("restart", "echo >> log");
    const changes = [
      await add(app),
      await update({ ...app, hostname: "b.example.com" }),
      await remove({ hostname: "b.example.com" }),
    ];
    expect([await serviceAt("app.example.com"), await serviceAt("b.example.com")]).toEqual([
      app.service,
      "http_status:404",
    ]);
    expect(instance.read("log")).toHaveLength(3);
    for (const change of changes.toReversed()) await undo(change);
    expect(instance.read("config.yml")).toBe(config);
  });

  it.each([
    [
      ["http_status:404", "a", "http_status:410"],
      ["a", "http_status:410"],
    ],
    [
      ["a", "hello_world", "http_status:503", "http_status:404"],
      ["a", "http_status:404"],
    ],
    [["http_status:404", "a"], ["a"]],
  ])("removes a catch-all that is not last in %j", async (before, after) => {
    const text = (services) =>
      `ingress:\n${services.map((own) => (own === "a" ? "- {hostname: a.example.com, service: hello_world}\n" : `- service: ${own}\n`)).join("")}`;
    const { instance, remove, undo } = await setUp({ config: text(before) });
    const removed = await remove({ hostname: "*" });
    expect(instance.read("config.yml")).toBe(text(after));
    await undo(removed);
    expect(instance.read("config.yml")).toBe(text(before));
  });

  it("anchors a path and puts each rule where it matches", async () => {
    const { add, serviceAt } = await setUp();
    await add({ ...app, path: "/api", service: "http://localhost:3001" });
    await add(app);
    await add({ ...app, path: "/api/v2", service: "http://localhost:3002" });
    await add({ ...app, pathRegex: "^/api/v[3-9]/", service: "http://localhost:3003" });
    const ports = {
      "/api": 3001,
      "/api/x": 3001,
      "/apix": 3000,
      "/docs/api": 3000,
      "/api/v2/x": 3002,
      "/api/v3/x": 3003,
    };
    for (const [path, port] of Object.entries(ports))
      expect(await serviceAt(`https://app.example.com${path}`), path).toBe(`http://localhost:${port}`);
    expect(await serviceAt("https://other.example.com/api")).toBe("http://localhost:8000");
    expect(await serviceAt("https://example.com")).toBe("http_status:404");
  });

  it.each([
    "",
    "tunnel: x\n",
    "ingress:\n",
    "ingress: []\n",
    "ingress:\n- hostname: b.example.com\n  service: hello_world",
  ])("adds the catch-all to %j", async (config) => {
    const { add, rules, agent } = await setUp({ config });
    expect((await add(app)).warnings).toContainEqual(expect.stringContaining("catch-all"));
    expect(rules().slice(-2)).toEqual([app, { service: "http_status:404" }]);
    expect((await agent.call("tunnel_validate", { tunnel: "home" })).valid).toBe(true);
  });

  it.each(["", "tunnel: x", "tunnel: x\r\n# end\r\n", "ingress: # none yet\ntunnel: x\n", "ingress: []\n"])(
    "takes the catch-all away again when the first route of %j is undone",
    async (config) => {
      const { instance, add, undo } = await setUp({ config });
      const undone = await undo(await add(app));
      expect(instance.read("config.yml")).toBe(config);
      await undo(await undo(undone));
      expect(instance.read("config.yml")).toBe(config);
    },
  );

  it("keeps the catch-all while a rule needs it, and after a removal", async () => {
    const { add, remove, undo, rules } = await setUp({ config: "" });
    const other = { ...app, hostname: "b.example.com" };
    const first = await add(app);
    await add(other);
    await undo(first);
    expect(rules()).toEqual([other, { service: "http_status:404" }]);
    await remove({ hostname: other.hostname });
    await undo(await add(app));
    expect(rules()).toEqual([{ service: "http_status:404" }]);
  });

  it("undoes a removal to where the rule matches as before, after other changes", async () => {
    const { add, remove, undo, serviceAt } = await setUp();
    await add({ ...app, path: "/api", service: "http://localhost:3001" });
    const removed = await remove({ hostname: app.hostname, path: "/api" });
    await remove({ hostname: "nas.example.com" });
    await add(app);
    await undo(removed);
    expect(await serviceAt("https://app.example.com/api")).toBe("http://localhost:3001");
  });

  it("finds a rule by the path that its owner wrote, and removes its dead copies with it", async () => {
    const rule = "  - hostname: A.example.com\n    path: /api\n    service: hello_world\n";
    const config = `ingress:\n${rule}${rule}  - service: http_status:404\n`;
    const { instance, remove, undo, rules } = await setUp({ config });
    expect(await remove({ hostname: "a.example.com" })).toMatchObject({
      applied: false,
      warnings: [expect.stringContaining("~ /api")],
    });
    const removed = await remove({ hostname: "a.example.com", path: "/api" });
    expect(rules()).toHaveLength(1);
    await undo(removed);
    expect(instance.read("config.yml")).toBe(config);
  });

  it("merges options, writing durations as cloudflared reads them", async () => {
    const { add, update, rules } = await setUp();
    await add({ ...app, originRequest: { connectTimeout: 30, access: ACCESS } });
    await update({ hostname: app.hostname, originRequest: { connectTimeout: null, tlsTimeout: "1m30s" } });
    await update({ hostname: "nas.example.com", originRequest: { keepAliveTimeout: 5 } });
    expect(
      rules()
        .slice(0, 2)
        .map((rule) => rule.originRequest),
    ).toEqual([
      { noTLSVerify: true, keepAliveTimeout: "5s" },
      { access: ACCESS, tlsTimeout: "1m30s" },
    ]);
  });

  it("refuses bad input by its cause, and leaves the file alone", async () => {
    const { instance, add, remove } = await setUp();
    for (const [args, cause] of [
      [{ service: "htpp://localhost:3000" }, 'did you mean "http"'],
      [{ service: "http://localhost:3000/app" }, "has a path"],
      [{ service: "http://localhost:70000" }, "port"],
      [{ service: "http://127.1:3000" }, "plain host"],
      [{ service: "http://localhost@elsewhere.test" }, "nothing else"],
      [{ service: undefined }, '"service" is required'],
      [{ hostname: "https://app.example.com" }, "not a host name"],
      [{ hostname: "a.example.com\nservice: bastion" }, "not a host name"],
      [{ path: "/api/*" }, "plain prefix"],
      [{ path: "/a", pathRegex: "^/a" }, "not both"],
      [{ pathRegex: "(" }, "RE2"],
      [{ originRequest: { noTlsVerify: true } }, 'did you mean "noTLSVerify"'],
      [{ originRequest: { ipRules: [{ prefix: "10.0.0.5", allow: true }] } }, "with its mask"],
      [{ service: "http://${HOST}:80" }, "expands none"],
      [{ originRequest: { access: { teamName: "acme", audTag: ["a"] } } }, "access.required"],
    ] as const) {
      expect((await add({ ...app, ...args })).error, cause).toMatchObject({
        code: "invalid_input",
        message: expect.stringContaining(cause),
      });
    }
    expect((await add({ ...app, hostname: "NAS.example.com." })).error.code).toBe("conflict");
    expect((await remove({ hostname: "*" })).error.message).toContain("catch-all");
    expect(instance.read("config.yml")).toBe(CONFIG);
  });

  it("shows the one service of a file with `url`, and adds no rule beside it", async () => {
    const { add, serviceAt } = await setUp({ config: "url: localhost:8000\n" });
    expect(await serviceAt("https://a.example.com")).toBe("http://localhost:8000");
    expect((await add(app)).error.message).toContain("config.yml:1");
  });

  it("validates with lines, and reports a file that does not parse as invalid", async () => {
    const { agent, instance } = await setUp({
      config: "credentials_file: a\ningress:\n  - hostname: a.example.com\n    service: http://a/b\n",
    });
    expect(await agent.call("tunnel_validate", { tunnel: "home" })).toEqual({
      valid: false,
      errors: [expect.stringMatching(/^config.yml:4: .*path/), expect.stringMatching(/^config.yml:3: .*catch-all/)],
      warnings: [expect.stringMatching(/^config.yml:1: .*"credentials-file"/), expect.stringContaining('no "tunnel:"')],
    });
    instance.write("config.yml", "ingress:\n  - hostname: [\n");
    expect(await agent.call("tunnel_validate", { tunnel: "home" })).toMatchObject({ valid: false });
  });
});

describe("the guard", () => {
  it("holds new targets, names and features to the owner's settings", async () => {
    const [metrics, httpPort] = [await freePort(), await freePort()];
    const { add, update } = await setUp({
      config: `metrics: 127.0.0.1:${metrics}\n${CONFIG}`,
      gateway: { httpPort },
      guard: { allowHosts: ["*.example.com"] },
    });
    const gateway = `http://localhost:${httpPort}`;
    for (const [args, setting] of [
      [{ service: "http://nas.test:80" }, "allowTargets"],
      [{ service: `http://localhost:${metrics}` }, "allowTargets"],
      [{ service: gateway }, "allowTargets"],
      [{ service: "unix:/srv/app.sock" }, "allowTargets"],
      [{ hostname: "app.example.org" }, "allowHosts"],
      [{ hostname: "*", path: "/x" }, "allowHosts"],
      [{ service: "bastion" }, "tunnel.bastion"],
      [{ service: "socks-proxy" }, "tunnel.socks-proxy"],
      [{ originRequest: { bastionMode: true } }, "tunnel.bastion"],
      [{ originRequest: { proxyType: "socks" } }, "tunnel.socks-proxy"],
      [{ originRequest: { proxyAddress: "0.0.0.0" } }, "tunnel.proxy-listener"],
      [{ originRequest: { caPool: "ca.pem" } }, "tunnel.ca-pool"],
    ] as const) {
      expect((await add({ ...app, ...args })).error, JSON.stringify(args)).toMatchObject({
        code: "denied",
        hint: expect.stringContaining(setting),
      });
    }
    expect((await update({ hostname: "*", service: app.service })).error.hint).toContain("allowHosts");
    expect((await update({ hostname: "nas.example.com", originRequest: { httpHostHeader: "nas" } })).applied).toBe(
      true,
    );
    expect((await add({ ...app, service: gateway, originRequest: { httpHostHeader: "app.test" } })).applied).toBe(true);
    expect((await update({ hostname: app.hostname, originRequest: { httpHostHeader: null } })).error.code).toBe(
      "denied",
    );
  });

  it("asks before publishing, and calls out what the target usually is", async () => {
    const { add } = await setUp({ guard: { allowTargets: ["unix:/srv/*"] } });
    for (const [service, usual] of [
      ["ssh://localhost:2200", "SSH"],
      ["tcp://localhost:5432", "PostgreSQL"],
      ["unix:/srv/docker.sock", "Docker"],
    ]) {
      expect((await add({ ...app, service, confirm: false })).error).toMatchObject({
        code: "confirmation_required",
        message: expect.stringContaining(usual),
      });
    }
  });

  it("calls out each way round an Access check", async () => {
    const { add, update, remove } = await setUp();
    const admin = { hostname: app.hostname, path: "/admin" };
    await add({ ...app, ...admin, originRequest: { access: ACCESS } });
    const risks = async (write, args) => ((await write({ ...admin, ...args, dryRun: true })).risks ?? []).join(" ");
    expect(await risks(update, { originRequest: { access: null } })).toContain("widens access");
    expect(await risks(update, { originRequest: { access: { required: false } } })).toContain("widens access");
    expect(await risks(update, { originRequest: { access: { audTag: ["aud1", "aud2"] } } })).toContain("widens access");
    expect(await risks(remove, {})).toContain("reach http://localhost:8000 (*.example.com) with no Access check");
    expect(await risks(add, { ...app, path: "/admin/x" })).toContain("skip the Access check");
    expect(await risks(update, { originRequest: { connectTimeout: "5s" } })).toBe("");
  });
});

it("sees an Access check that comes from a merge key, or is spelt `yes`", async () => {
  const config = `x-guarded: &guarded
  originRequest:
    access: { required: yes, teamName: acme, audTag: [a] }
ingress:
  - <<: *guarded
    hostname: app.example.com
    service: hello_world
  - service: http_status:404
`;
  const { agent, instance, update } = await setUp({ config });
  const { items } = await agent.call("tunnel_route_list", { tunnel: "home" });
  expect(items[0].protection).toBe("Cloudflare Access (acme)");
  await update(app);
  expect(instance.read("config.yml")).toBe(config.replace("hello_world", app.service));
});

describe("making an edit live", () => {
  it("says that it is not live without a restart command", async () => {
    const { add } = await setUp();
    expect(await add(app)).toMatchObject({
      live: false,
      warnings: expect.arrayContaining([expect.stringContaining("tunnels.home.restart")]),
    });
  });

  it("validates with the binary, restarts, and waits for the connector", async () => {
    const { instance, agent, add, script } = await setUp();
    const connector = await startConnector(instance.path("config.yml"));
    instance.beforeRemoval(connector.close);
    const settings = { restart: ["./restart", "a b"], metrics: connector.settings.metrics, readyTimeout: "1m" };
    const home = { provider: "cloudflared", config: "config.yml", binary: "./cloudflared", ...settings };
    instance.configure({ tunnels: { home } });
    script("cloudflared", 'echo "$@" >> log');
    script(
      "restart",
      'echo "restart $1" >> log; (sleep 0.1; cp config.yml new; mv new config.yml.running) >/dev/null 2>&1 &',
    );
    expect((await add(app)).live).toBe(true);
    expect(instance.read("log")).toBe(`tunnel --config ${instance.path("config.yml")} ingress validate\nrestart a b\n`);
    expect(await agent.call("tunnel_status", { tunnel: "home" })).toMatchObject({ state: "healthy", connections: 4 });
    connector.readyConnections = 0;
    expect((await agent.call("tunnel_status", { tunnel: "home" })).state).toBe("down");
  });

  it.each(["cloudflared", "restart"])("rolls back when %s fails, and restarts on the old file", async (failing) => {
    const { instance, add, script } = await setUp({ settings: { restart: ["./restart"] } });
    script("restart", "cp config.yml running.yml");
    script(
      failing,
      "if grep -q app.example config.yml; then echo 'no good' >&2; exit 1; fi; cp config.yml running.yml",
    );
    expect((await add(app)).error).toMatchObject({ message: expect.stringContaining("no good"), rolledBack: true });
    expect([instance.read("config.yml"), instance.read("running.yml")]).toEqual([CONFIG, CONFIG]);
  });

  it("restarts once for a batch, once for its undo, and once more to roll one back", async () => {
    const { instance, agent, undo, script } = await setUp({ settings: { restart: ["./restart"] } });
    script("restart", "grep -c batch config.yml >> log; ! grep -q batch-bad config.yml");
    const batch = (...names: string[]) => {
      const changes = names.map((name) => ({
        tool: "tunnel_route_add",
        args: { ...app, tunnel: "home", hostname: `batch-${name}.example.com` },
      }));
      return agent.attempt("change_batch", { changes, confirm: true });
    };
    await undo(await batch("a", "b", "c"));
    expect((await batch("bad", "b")).error.rolledBack).toBe(true);
    expect([instance.read("log"), instance.read("config.yml")]).toEqual(["3\n0\n2\n0\n", CONFIG]);
  });

  it("lets a broken file be mended rule by rule, restarting only once it is whole", async () => {
    const config =
      "ingress:\n- {hostname: a.example.com, service: a}\n- {hostname: b.example.com, service: b}\n- service: hello_world\n";
    const { update, script } = await setUp({ config, settings: { restart: ["./restart"] } });
    script("restart", "! grep -q 'service: b' config.yml");
    expect(await update({ ...app, hostname: "a.example.com" })).toMatchObject({
      applied: true,
      warnings: [expect.stringContaining("was not restarted")],
    });
    expect(await update({ ...app, hostname: "b.example.com" })).toMatchObject({
      live: false,
      warnings: [expect.stringMatching(/not verified.*metrics/)],
    });
  });
});

it("lists a misconfigured tunnel with its fault, beside the others", async () => {
  const instance = newInstance(
    "tunnels:\n  a: { provider: cloudflared, config: c.yml }\n  b: { provider: cloudflared, confg: c.yml }\n  c: { provider: argo }\n",
  );
  const agent = await connect(instance);
  expect((await agent.call("tunnel_list")).items).toMatchObject([
    { name: "a", provider: "cloudflared" },
    { name: "b", error: expect.stringMatching(/netwright.yaml:3.*did you mean "config"/) },
    { name: "c", error: expect.stringContaining("expected one of cloudflared") },
  ]);
  expect(await agent.error("tunnel_route_list", { tunnel: "z" })).toMatchObject({
    code: "not_found",
    hint: "The tunnels are: a, b, c.",
  });
  expect((await agent.error("tunnel_route_list", { tunnel: "a" })).code).toBe("not_configured");
  expect(await agent.toolNames()).not.toContain("tunnel_create");
});
