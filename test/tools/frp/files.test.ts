import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { parseFrpText } from "../../fakes/frp-config.js";
import { connect } from "../../support/agent.js";
import { tcpProxy, withFiles } from "./setup.js";

const confirm = true;
const fresh = { name: "fresh", type: "tcp", localPort: 4000, remotePort: 14_000, confirm };

const SAMPLES = {
  "frpc.toml": `serverAddr = "frp.example.com"\n\n# 数据库\n[[proxies]]\nname = "db"\ntype = "tcp"\nlocalPort = 4001 # moved in May\nremotePort = 14001\n[proxies.transport]\n# costs CPU\nuseEncryption = true\n${tcpProxy("web", 4002, 14_002)}`,
  "frpc.yaml": `serverAddr: frp.example.com\nproxies:\n  # 数据库\n  - name: db\n    type: tcp\n    localPort: 4001 # moved in May\n    remotePort: 14001\n    transport:\n      # costs CPU\n      useEncryption: true\n\n  - { name: web, type: tcp, localPort: 4002, remotePort: 14002 }\n`,
  "frpc.json": `{\n  "serverAddr": "frp.example.com",\n  "proxies": [\n    {"name": "db", "type": "tcp", "localPort": 4001, "remotePort": 14001, "transport": {"useEncryption": true}},\n    {"name": "web", "type": "tcp", "localPort": 4002, "remotePort": 14002}\n  ]\n}\n`,
};

describe.each(Object.entries(SAMPLES))("%s", (file, sample) => {
  test("undoing any write gives back the same bytes", async () => {
    const { agent, instance } = await withFiles({ [file]: sample });
    const writes = [
      ["frp_proxy_add", fresh],
      ["frp_proxy_add", { name: "door", type: "stcp", serverName: "x", bindPort: -1, secretKey: "a-secret-key" }],
      ["frp_proxy_remove", { name: "db" }],
      ["frp_proxy_remove", { name: "web" }],
      ["frp_proxy_disable", { name: "db" }],
      ["frp_proxy_update", { name: "db", patch: { transport: null, localPort: 4003, "healthCheck.type": "tcp" } }],
      ["frp_proxy_update", { name: "db", patch: { name: "renamed" } }],
    ];
    for (const [tool, args] of writes) {
      const { changeId } = await agent.call(tool, { ...args, confirm });
      expect(instance.read(file)).not.toBe(sample);
      await agent.call("change_undo", { changeId, confirm });
      expect(instance.read(file), `${tool} ${JSON.stringify(args)}`).toBe(sample);
    }
  });

  test("no value or key becomes template code or leaves its string", async () => {
    const { agent, instance } = await withFiles({ [file]: sample });
    const odd = ["{{ .Envs.HOME }}", "{{{", 'a"\n[[proxies]]\nname = "x', "'\\", "}}{{/*"];
    const metadatas = Object.fromEntries(odd.map((text) => [text, text]));
    await agent.call("frp_proxy_add", { ...fresh, name: "{{ .Envs.HOME }}", metadatas });
    await agent.call("frp_proxy_update", { name: "web", patch: { metadatas } });
    expect(instance.read(file)).not.toContain("{{");
    expect(parseFrpText(instance.read(file), file).proxies).toMatchObject([
      { name: "db" },
      { metadatas },
      { name: "{{ .Envs.HOME }}", metadatas },
    ]);
  });

  test("a rename keeps the entry's place and comments", async () => {
    const { agent, instance } = await withFiles({ [file]: sample });
    await agent.call("frp_proxy_update", { name: "db", patch: { name: "base" }, confirm });
    expect(instance.read(file)).toBe(sample.replace(/\bdb\b/, "base"));
  });
});

test.each([
  ["frpc.yaml", "user: ann\nproxies: # none yet\nserverPort: 7000\n"],
  ["frpc.yaml", "proxies: []\n"],
  ["frpc.yaml", "# empty\n"],
  ["frpc.json", '{"proxies": []}'],
  ["frpc.json", "{}\n"],
  ["frpc.toml", "proxies = []\n"],
  ["frpc.toml", 'user = "ann"'],
])("undoing the first add to %s gives back %j", async (file, text) => {
  const { agent, instance } = await withFiles({ [file]: text });
  const { changeId } = await agent.call("frp_proxy_add", fresh);
  await agent.call("change_undo", { changeId, confirm });
  expect(instance.read(file)).toBe(text);
});

test("a YAML entry that takes keys from an anchor can be changed and put back", async () => {
  const text = ".base: &base { type: tcp, localPort: 4001 }\nproxies:\n  - <<: *base\n    name: a\n";
  const { agent, instance } = await withFiles({ "frpc.yaml": text });
  const { changeId } = await agent.call("frp_proxy_update", { name: "a", patch: { localPort: 4002 }, confirm });
  expect(await agent.call("frp_proxy_get", { name: "a" })).toMatchObject({ type: "tcp", localPort: 4002 });
  await agent.call("change_undo", { changeId, confirm });
  expect(instance.read("frpc.yaml")).toBe(text);
});

test("a file in UTF-16 with CRLF stays so", async () => {
  const bytes = Buffer.from(`\ufeff${SAMPLES["frpc.toml"].replaceAll("\n", "\r\n")}`, "utf16le");
  const { agent, instance } = await withFiles({ "frpc.toml": bytes });
  const { changeId } = await agent.call("frp_proxy_add", fresh);
  expect(readFileSync(instance.path("frpc.toml"), "utf16le")).toContain('\r\nname = "fresh"\r\n');
  await agent.call("change_undo", { changeId, confirm });
  expect(readFileSync(instance.path("frpc.toml"))).toEqual(bytes);
});

test("an included entry is edited in its own file, and a broken include blocks nothing else", async () => {
  const main = 'includes = ["./conf.d/*"]\n';
  const yaml = SAMPLES["frpc.yaml"];
  const { agent, instance } = await withFiles({ "frpc.toml": main, "conf.d/a.yaml": yaml, "conf.d/b.toml": "= =" });
  expect(await agent.call("frp_proxy_list", { name: "DB" })).toMatchObject({
    items: [{ file: "conf.d/a.yaml" }],
    warnings: [expect.stringContaining("conf.d/b.toml:1")],
  });
  await agent.call("frp_proxy_update", { name: "db", patch: { localPort: 4009 }, confirm });
  const { changeId } = await agent.call("frp_proxy_remove", { name: "db", confirm });
  await agent.call("change_undo", { changeId, confirm });
  expect([instance.read("frpc.toml"), instance.read("conf.d/a.yaml")]).toEqual([
    main,
    yaml.replace("4001 #", "4009 #"),
  ]);
  expect(await agent.error("frp_proxy_add", { ...fresh, remotePort: 14_002 })).toMatchObject({
    code: "conflict",
    message: expect.stringContaining('"web"'),
  });
});

test("a repeated name is repaired by removing the later entry", async () => {
  const first = tcpProxy("twin", 4001, 14_001);
  const { agent, instance } = await withFiles({ "frpc.toml": first + tcpProxy("twin", 4002, 14_002) });
  await agent.call("frp_proxy_remove", { name: "twin", confirm });
  expect(instance.read("frpc.toml")).toBe(first);
});

test("keys in another case are read as frp reads them, and never written twice", async () => {
  const { agent, instance } = await withFiles({
    "frpc.toml": tcpProxy("nas", 4001, 14_001, 'localIp = "192.0.2.7"\n'),
  });
  expect((await agent.call("frp_proxy_list")).items[0].target).toBe("192.0.2.7:4001");
  await agent.call("frp_proxy_update", { name: "nas", patch: { remotePort: 14_002 }, confirm });
  expect(instance.read("frpc.toml")).toContain("localIp =");
  await agent.call("frp_proxy_update", { name: "nas", patch: { localIP: "127.0.0.1" }, confirm });
  expect(instance.read("frpc.toml").match(/localIP.*/gi)).toEqual(['localIP = "127.0.0.1"']);
});

test("a disabled proxy can be changed, and its port is free meanwhile", async () => {
  const { agent, instance } = await withFiles({ "frpc.toml": SAMPLES["frpc.toml"] });
  await agent.call("frp_proxy_disable", { name: "db" });
  await agent.call("frp_proxy_add", { ...fresh, remotePort: 14_001 });
  expect(await agent.error("frp_proxy_enable", { name: "db", confirm })).toMatchObject({ code: "conflict" });
  await agent.call("frp_proxy_update", { name: "db", patch: { remotePort: 14_009, enabled: true }, confirm });
  expect(instance.read("frpc.toml")).toContain("localPort = 4001 # moved in May\nremotePort = 14009");
});

test("`enabled: no` is disabled, and an entry that frp would then refuse is not enabled", async () => {
  const text =
    "proxies:\n  - { name: a, type: tcp, localPort: 4000, enabled: no }\n  - { name: b, type: http, enabled: off }\n";
  const { agent, instance } = await withFiles({ "frpc.yaml": text });
  expect((await agent.call("frp_proxy_list", { enabled: false })).total).toBe(2);
  expect((await agent.error("frp_proxy_enable", { name: "b", confirm })).message).toContain('needs "customDomains"');
  const { changeId } = await agent.call("frp_proxy_enable", { name: "a", confirm });
  await agent.call("change_undo", { changeId, confirm });
  expect(instance.read("frpc.yaml")).toBe(text);
});

test("a template that cannot be evaluated blocks only its own key or block", async () => {
  const block = `{{ range parseNumberRange .Envs.UNSET }}${tcpProxy("p{{ . }}", 4001, 0)}{{ end }}\n`;
  const text = `user = "{{ printf "%e" 1.5 }}"\n${tcpProxy('{{ printf "%.3s" .Envs.HOST }}', 4002, 14_002)}${block}`;
  const { agent, instance } = await withFiles({ "frpc.toml": text }, { env: { HOST: "nas.lan" } });
  expect(await agent.call("frp_proxy_list")).toMatchObject({
    items: [{ name: "nas" }],
    warnings: [expect.stringMatching(/:8: What this block generates is not known/)],
  });
  await agent.call("frp_proxy_update", { name: "nas", patch: { remotePort: 14_003 }, confirm });
  expect(instance.read("frpc.toml")).toBe(text.replace("14002", "14003"));
});

test("legacy INI is listed, and a write names the way out", async () => {
  const ini =
    "[common]\nserver_addr = frp.example.com\n[range:game]\nlocal_port = 4000-4001\nremote_port = 14000-14001\n";
  const { agent } = await withFiles({ "frpc.ini": ini });
  expect((await agent.call("frp_proxy_list")).items[1]).toEqual({
    name: "game_1",
    type: "tcp",
    enabled: true,
    readOnly: true,
    remote: ["tcp://frp.example.com:14001"],
    target: "127.0.0.1:4001",
  });
  expect((await agent.error("frp_proxy_add", fresh)).hint).toContain("frp migrate");
});

const TEMPLATED = {
  "frpc.toml": `serverAddr = "{{ .Envs.ADDR }}"\n\n[[proxies]]\nname = "a"\ntype = "stcp"\nlocalPort = {{ .Envs.PORT }} # {{ .Envs.ADDR }}\nsecretKey = "{{ .Envs.KEY }}"\n\n{{- range $_, $v := parseNumberRangePair "4100-4101" "14100-14101" }}\n[[proxies]]\nname = "tcp-{{ $v.First }}"\ntype = "tcp"\nlocalPort = {{ $v.First }}\nremotePort = {{ $v.Second }}\n{{- end }}\n[[proxies]]\nname = "z"\ntype = "tcp"\nlocalPort = 4002\n`,
  "frpc.yaml": `serverAddr: {{ .Envs.ADDR }}\nproxies:\n  - name: a\n    type: stcp\n    localPort: {{ .Envs.PORT }} # {{ .Envs.ADDR }}\n    secretKey: "{{ .Envs.KEY }}"\n  {{- range $_, $v := parseNumberRangePair "4100-4101" "14100-14101" }}\n  - name: tcp-{{ $v.First }}\n    type: tcp\n    localPort: {{ $v.First }}\n    remotePort: {{ $v.Second }}\n  {{- end }}\n  - name: z\n    type: tcp\n    localPort: 4002\n`,
};

describe.each(Object.entries(TEMPLATED))("templated %s", (file, sample) => {
  const env = { ADDR: "frp.example.com", PORT: "4001", KEY: "k3y" };

  test("generated entries are listed and read-only, and a secret's variable is never shown", async () => {
    const { agent } = await withFiles({ [file]: sample }, { env });
    expect((await agent.call("frp_proxy_list")).items).toMatchObject([
      { name: "a", target: "127.0.0.1:4001" },
      { name: "tcp-4100", readOnly: true, remote: ["tcp://frp.example.com:14100"] },
      { name: "tcp-4101", readOnly: true },
      { name: "z" },
    ]);
    expect(await agent.call("frp_proxy_get", { name: "a" })).toMatchObject({
      localPort: "{{ .Envs.PORT }}",
      secretKey: "****",
    });
    expect((await agent.error("frp_proxy_remove", { name: "tcp-4101", confirm })).message).toContain(
      "generated by a template",
    );
    expect((await agent.error("frp_proxy_add", { ...fresh, remotePort: 14_101 })).code).toBe("conflict");
    expect(await agent.call("frp_validate")).toMatchObject({ valid: true, warnings: [] });
    expect(agent.seen).not.toContain(env.KEY);
  });

  test.each([
    ["set", env],
    ["not set", {}],
  ])("template text survives edits and their undo with the variables %s", async (_how, given) => {
    const { agent, instance } = await withFiles({ [file]: sample }, { env: given });
    const changes = [
      await agent.call("frp_proxy_update", {
        name: "a",
        patch: { secretKey: "****", metadatas: { note: "{{ .Envs.KEY }}" } },
      }),
      await agent.call("frp_proxy_remove", { name: "z", confirm }),
      await agent.call("frp_proxy_add", fresh),
    ];
    const { proxies } = parseFrpText(instance.read(file), file, env);
    expect(proxies.map(({ name }) => name).toSorted()).toEqual(["a", "fresh", "tcp-4100", "tcp-4101"]);
    expect(proxies[0]).toMatchObject({ localPort: 4001, secretKey: "k3y", metadatas: { note: "{{ .Envs.KEY }}" } });
    changes.push(await agent.call("frp_proxy_remove", { name: "a", confirm }));
    const later = await connect(instance);
    for (const { changeId } of changes.toReversed()) await later.call("change_undo", { changeId, confirm });
    expect(instance.read(file)).toBe(sample);
  });
});

test("no secret of the file reaches a result, a diff or the journal, however short", async () => {
  const secrets = ["t0k", "k3y", "pw1", "gk2", "pw3", "hd4", "hd5", "file:pw6", "n3w"];
  const file = `auth.token = "t0k"\n[[proxies]]\nname = "a"\ntype = "stcp"\nlocalPort = 4000\nsecretKey = "k3y"
[[proxies]]\nname = "b"\ntype = "http"\nsubdomain = "b"\nhttpPassword = "pw1"\nloadBalancer = { group = "g", groupKey = "gk2" }
plugin = { type = "socks5", password = "pw3" }\nrequestHeaders.set.Authorization = "hd4"
healthCheck.httpHeaders = [{ name = "Cookie", value = "hd5" }]\nmetadatas.token = "file:pw6"\n`;
  const { agent, instance } = await withFiles({ "frpc.toml": file });
  const renamed = { healthCheck: { httpHeaders: [{ name: "Accept", value: "****" }] } };
  expect((await agent.error("frp_proxy_update", { name: "b", patch: renamed })).message).toContain("mask");
  expect((await agent.call("frp_proxy_update", { name: "a", patch: { secretKey: "n3w" }, confirm })).diff).toContain(
    "(changed)",
  );
  for (const name of ["a", "b"]) {
    await agent.call("frp_proxy_get", { name });
    await agent.error("frp_proxy_remove", { name });
    const { changeId } = await agent.call("frp_proxy_remove", { name, confirm });
    await agent.call("audit_get", { changeId });
    agent.seen += (await instance.cli("undo", changeId)).stdout;
  }
  for (const tool of ["frp_proxy_list", "frp_status", "frp_validate"]) await agent.call(tool);
  const shown = agent.seen + instance.read("state/audit.jsonl");
  expect(secrets.filter((secret) => shown.includes(secret))).toEqual([]);
});

test("a dry run refuses an edit of an entry that others share, as the write does", async () => {
  const text = "proxies:\n  - &base\n    name: a\n    type: tcp\n    localPort: 4001\n  - <<: *base\n    name: b\n";
  const { agent, instance } = await withFiles({ "frpc.yaml": text });
  for (const [tool, args] of [
    ["frp_proxy_update", { name: "a", patch: { localPort: 4002 } }],
    ["frp_proxy_remove", { name: "a" }],
  ]) {
    const [dry, real] = [
      await agent.error(tool, { ...args, dryRun: true }),
      await agent.error(tool, { ...args, confirm }),
    ];
    expect([dry.code, dry.message, real.message]).toEqual([real.code, real.message, expect.stringContaining("&base")]);
  }
  expect(instance.read("frpc.yaml")).toBe(text);
  const changes = ["b", "a"].map((name) => ({ tool: "frp_proxy_remove", args: { name } }));
  expect((await agent.call("change_batch", { changes, confirm })).applied).toBe(true);
});

test.each([
  ["frpc.toml", 'serverAddr = "a.example.com"\nserverPort =\u00a07000\n', "a no-break space (U+00A0)"],
  ["frpc.toml", "# “quoted”\nserverAddr = “a.example.com”\n", "a curly quote (U+201C)"],
  ["frpc.json", '{\n"serverPort":\u200b7000}', "an invisible character (U+200B)"],
])("a character that only looks right in %s is named", async (file, text, name) => {
  const { agent } = await withFiles({ [file]: text });
  expect((await agent.call("frp_validate")).errors.join()).toMatch(
    new RegExp(`^${file}:2: .*${name.replace(/[()+]/g, "\\$&")}`),
  );
});
