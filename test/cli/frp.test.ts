import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, readFileSync, statSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { platformName } from "../../src/systems/frp/install/release.js";
import { parseFrpText } from "../fakes/frp-config.js";
import { FakeFrps } from "../fakes/frp-server.js";
import { standInBinary, startFrp } from "../fakes/frp.js";
import { connect } from "../support/agent.js";
import { newInstance } from "../support/instance.js";
import { fakeApi, freePort, listen } from "../support/network.js";
import { echoServer, openLine, tcpProxy } from "../tools/frp/setup.js";

const dataOf = (instance, file: string, env = {}) => parseFrpText(instance.read(file), file, env);
const outcomes = (instance) =>
  instance.journal().flatMap(({ tool, status }) => (status === "started" ? [] : `${tool}: ${status}`));

test("init creates a private client file with the admin API on, and is safe to repeat", async () => {
  const instance = newInstance(undefined, { TOKEN: "token-from-the-environment" });
  expect(await instance.cli("frp", "init")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("--server-addr"),
  });
  const { stdout } = await instance.cli("frp", "init", "--server-addr", "frp.example.com", "--token", "${TOKEN}");
  const text = instance.read("frpc.toml");
  const { webServer, auth } = dataOf(instance, "frpc.toml");
  expect([webServer, auth]).toMatchObject([
    { addr: "127.0.0.1", port: 7400, password: expect.stringMatching(/^.{32}$/) },
    { token: instance.env.TOKEN },
  ]);
  expect(stdout).not.toContain(webServer.password);
  expect(statSync(instance.path("frpc.toml")).mode & 0o777).toBe(0o600);
  expect([(await instance.cli("frp", "init")).code, instance.read("frpc.toml")]).toEqual([0, text]);
  expect(outcomes(instance)).toEqual(["frp init: failed", "frp init: applied"]);
  expect(instance.filesContaining(auth.token)).toEqual(["frpc.toml"]);
  expect(await instance.cli("frp", "validate")).toMatchObject({ code: 0, stdout: expect.stringMatching(/^Valid/) });
});

test("init adopts a file as a change that can be undone", async () => {
  const instance = newInstance();
  const text = `# mine\nserverAddr = "{{ .Envs.ADDR }}"\n${tcpProxy("a", 4000, 14_000)}`;
  instance.write("etc/frpc.toml", text);
  const { stdout } = await instance.cli("frp", "init", "--config", "etc/frpc.toml");
  const { password } = dataOf(instance, "etc/frpc.toml").webServer;
  expect(instance.read("etc/frpc.toml").replace(/webServer.*\n/g, "")).toBe(text);
  expect(stdout + instance.read("state/audit.jsonl")).not.toContain(password);
  await instance.cli("undo", instance.journal().at(-1).changeId);
  expect(instance.read("etc/frpc.toml")).toBe(text);
});

test("a server instance gets a token, shows its dashboard's view and has no proxy tools", async () => {
  const frps = await FakeFrps.start();
  onTestFinished(() => frps.close());
  const instance = newInstance();
  const { stdout } = await instance.cli("frp", "init", "--server", "--admin-port", String(frps.dashboard.port));
  const { auth, webServer } = dataOf(instance, "frps.toml");
  expect(instance.read(/file:(\S+)/.exec(stdout)[1])).toBe(auth.token);
  Object.assign(frps, { user: webServer.user, password: webServer.password });
  await frps.register("ann.web", { type: "http", customDomains: ["app.example.com"] });

  expect((await instance.cli("frp", "status")).stdout).toMatch(
    /frps: running[^]*ann.web +http +online +app.example.com/,
  );
  expect((await (await connect(instance)).toolNames()).filter((name) => name.startsWith("frp"))).toEqual([
    "frp_status",
    "frp_validate",
  ]);
  expect((await instance.cli("frp", "reload")).stderr).toContain("frps cannot reload");
  instance.configure({ frp: { role: "server", restart: ["touch", "restarted"] } });
  expect((await instance.cli("frp", "apply")).stdout).toMatch(/restarted frps\n.*frps answers/);
  expect(existsSync(instance.path("restarted"))).toBe(true);
});

test("apply loads an edit by hand in stages, and stops at a fault or names what did not start", async () => {
  const instance = newInstance({ frp: {} });
  const frpc = await startFrp(instance);
  const [echo, remotePort] = [await echoServer(), await freePort()];

  instance.write("frpc.toml", frpc.header + tcpProxy("a", echo, 70_000));
  expect(await instance.cli("frp", "apply")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("frpc.toml:11"),
  });
  expect(frpc.requests).toEqual([]);

  instance.write("frpc.toml", frpc.header + tcpProxy("a", echo, remotePort));
  expect((await instance.cli("frp", "apply")).stdout).toMatch(
    /^\[1\/3\] validate.*\n\[2\/3\] load: reloaded.*\n\[3\/3\] wait: proxies running: 1\n$/,
  );
  expect(await (await openLine(remotePort))("hi")).toBe("hi");

  instance.write("frpc.toml", frpc.header + tcpProxy("a", echo, echo));
  expect(await instance.cli("frp", "reload")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("a (port unavailable)"),
  });
  expect((await instance.cli("frp", "restart")).stderr).toContain("frp.restart");
  expect(outcomes(instance)).toEqual([
    "frp apply: failed",
    "frp apply: applied",
    "frp reload: failed",
    "frp restart: failed",
  ]);
  expect((await instance.cli("audit", "verify")).code).toBe(0);
});

test("migrate converts INI with its includes and templates, and leaves the original", async () => {
  const instance = newInstance({ frp: { config: "frpc.ini" } });
  const ini = `[common]\nserver_addr = frp.example.com\ntoken = {{ .Envs.TOKEN }}\nincludes = ./more/*.ini\ncolour = red\n
[web]\ntype = http\nlocal_port = {{ .Envs.PORT }}\ncustom_domains = a.example.com, b.example.com\nuse_encryption = true\nheader_X-From = "frp"\nhttp_pwd = 1234 # kept\n`;
  instance.write("frpc.ini", ini);
  instance.write(
    "more/door.ini",
    "[door]\nrole = visitor\ntype = stcp\nserver_name = x\nsk = {{ .Envs.TOKEN }}\nbind_port = 9000\nuse_encryption\n",
  );
  expect((await instance.cli("frp", "migrate")).stdout).toContain('frpc.ini:5: "colour" is left out');
  expect(dataOf(instance, "frpc.toml", { TOKEN: "t", PORT: "4000" })).toEqual({
    serverAddr: "frp.example.com",
    auth: { token: "t" },
    proxies: [
      {
        name: "web",
        type: "http",
        localPort: 4000,
        customDomains: ["a.example.com", "b.example.com"],
        transport: { useEncryption: true },
        requestHeaders: { set: { "X-From": "frp" } },
        httpPassword: "1234 # kept",
      },
    ],
    visitors: [
      {
        name: "door",
        type: "stcp",
        serverName: "x",
        secretKey: "t",
        bindPort: 9000,
        transport: { useEncryption: true },
      },
    ],
  });
  expect([instance.read("frpc.ini"), instance.read("netwright.yaml")]).toEqual([ini, "frp:\n  config: frpc.toml\n"]);
  expect(outcomes(instance)).toEqual(["frp migrate: applied"]);
  expect((await instance.cli("undo", instance.journal().at(-1).changeId)).stderr).toContain("set frp.config back");
});

test("migrate lets the same users read the twin, and says where a template changes its meaning", async () => {
  const instance = newInstance({ frp: { config: "frpc.ini" } });
  instance.write("frpc.ini", "[common]\nincludes = ./more/*.ini\nstart = {{ .Envs.START }}\n", 0o644);
  instance.write("more/a.ini", "[a]\nlocal_port = 4000\n", 0o640);
  expect((await instance.cli("frp", "migrate")).stdout).toContain('"start[0]" must now give exactly one item');
  expect(statSync(instance.path("frpc.toml")).mode).toBe(statSync(instance.path("more/a.ini")).mode);
});

test("migrate gives a section the keys of its parent, as frp does", async () => {
  const instance = newInstance({ frp: { config: "frpc.ini" } });
  const nas = "[nas]\nlocal_ip: 192.0.2.7\nlocal_port = 80\nremote_port = 8080\nuse_encryption = yes\nmeta_a = b\n";
  instance.write(
    "frpc.ini",
    `[common]\n${nas}[nas.ssh]\nlocal_port = 22\nremote_port = 2222\n[nas.a.b]\ntype = stcp\nsk = key\n`,
  );
  expect((await instance.cli("frp", "migrate")).stdout).not.toContain("Warning");
  const inherited = { localIP: "192.0.2.7", transport: { useEncryption: true } };
  expect(dataOf(instance, "frpc.toml").proxies.slice(1)).toEqual([
    { name: "nas.ssh", type: "tcp", localPort: 22, remotePort: 2222, ...inherited },
    { name: "nas.a.b", type: "stcp", localPort: 80, secretKey: "key", ...inherited },
  ]);
});

test.each([
  ["[a]\nlocal_port = 1\nmeta_a = refused-by-verify\n", "verify refuses it"],
  ["[a]\ntype = http\nlocal_port = 1\n", 'needs "customDomains"'],
  ["start = {{ .Envs.BOTH }}\n[a]\nlocal_port = 1\n", "gives several items"],
  ["[a]\nlocal_port = 1\nremote_port = %(local_port)s\n", "refers to another key"],
  ["includes = ./more.ini\n[nas]\nlocal_port = 1\n", "in another file"],
])("migrate adopts no twin of %j", async (rest, reason) => {
  const instance = newInstance({ frp: { config: "frpc.ini" } }, { BOTH: "a,b" });
  instance.write("frpc.ini", `[common]\n${rest}`);
  instance.write("more.ini", "[nas.ssh]\nlocal_port = 22\n");
  instance.write("bin/frpc", standInBinary(), 0o755);
  expect(await instance.cli("frp", "migrate")).toMatchObject({ code: 1, stderr: expect.stringContaining(reason) });
  expect([existsSync(instance.path("frpc.toml")), instance.read("netwright.yaml")]).toEqual([
    false,
    "frp:\n  config: frpc.ini\n",
  ]);
});

test("import takes a frpdeck instance, without its placeholders", async () => {
  const instance = newInstance({ frp: {} });
  instance.write("frpc.toml", "");
  instance.write(
    "deck/proxies.yaml",
    `proxies:
  - { name: app, type: tcp, enabled: true, description: the app, local_ip: 127.0.0.1, local_port: 4000, remote_port: 14000, metadatas: {},
      transport: { use_encryption: true, bandwidth_limit: null } }
  - { name: off, type: udp, enabled: false, local_port: 4001, remote_port: 14001 }
  - { name: todo, type: http, local_port: 4002, custom_domains: [PLEASE_FILL_DOMAIN] }\n`,
  );
  expect((await instance.cli("frp", "import", "deck")).stderr).toContain("--yes");
  expect((await instance.cli("frp", "import", "deck", "--yes")).stdout).toContain('"todo" was left out');
  expect(dataOf(instance, "frpc.toml").proxies).toEqual([
    {
      name: "app",
      type: "tcp",
      localIP: "127.0.0.1",
      localPort: 4000,
      remotePort: 14_000,
      transport: { useEncryption: true },
      annotations: { description: "the app" },
    },
  ]);
  expect(JSON.parse((await instance.cli("frp", "status", "--json")).stdout).counts).toEqual({
    unknown: 1,
    disabled: 1,
  });
});

function packRelease(instance, version: string, refuses?: string) {
  const folder = `frp_${version}_${platformName()}`;
  instance.write(`${folder}/LICENSE`, "text");
  instance.write(`${folder}/frpc`, standInBinary(version, refuses), 0o755);
  const name = `${folder}.tar.gz`;
  execFileSync("tar", ["-czf", name, folder], { cwd: instance.dir });
  const bytes = readFileSync(instance.path(name));
  return { name, bytes, sum: createHash("sha256").update(bytes).digest("hex") };
}

test("install checks an archive, and an upgrade must take the file", async () => {
  const instance = newInstance({ frp: {} });
  instance.write("frpc.toml", 'user = "dropped"\n');
  const [old, picky, good] = [
    packRelease(instance, "0.60.0"),
    packRelease(instance, "0.70.0", "dropped"),
    packRelease(instance, "0.70.1"),
  ];
  const install = ({ name }, ...flags: string[]) => instance.cli("frp", "install", "--archive", name, ...flags);

  expect((await install(old)).stderr).toContain("no checksum");
  expect((await install(old, "--sha256", good.sum)).stderr).toContain("Nothing was installed");
  expect(existsSync(instance.path("bin/frpc"))).toBe(false);
  instance.write("frp_sha256_checksums.txt", [old, picky, good].map(({ sum, name }) => `${sum}  ${name}\n`).join(""));
  expect((await install(old)).stdout).toContain("Installed frpc 0.60.0");
  expect((await install(picky)).stderr).toContain("refuses the file that 0.60.0 takes");
  await install(good);
  expect([instance.read("bin/frpc"), instance.read("bin/frpc.previous")]).toEqual([
    standInBinary("0.70.1"),
    standInBinary("0.60.0"),
  ]);
  expect(outcomes(instance)).toEqual(
    ["refused", "refused", "applied", "failed", "applied"].map((status) => `frp install: ${status}`),
  );
  expect(instance.journal().at(-1).result).toMatchObject({ version: "0.70.1", replaced: "0.60.0" });
});

test("install follows a release server's redirects and refuses a damaged download", async () => {
  const instance = newInstance({ frp: {} });
  const release = packRelease(instance, "0.70.1");
  const server = await listen(
    fakeApi(({ path, query }) => {
      if (path === "/latest/download/frp_sha256_checksums.txt") return { text: `${release.sum}  ${release.name}\n` };
      if (path === `/download/v0.70.1/${release.name}`)
        return { status: 302, headers: { location: "/asset?signature=a%2Bb" } };
      return query.get("signature") === "a+b" ? { text: release.bytes } : { status: 404 };
    }),
  );
  onTestFinished(server.close);
  expect((await instance.cli("frp", "install", "--from", server.url)).stdout).toContain("Installed frpc 0.70.1");
  expect((await instance.cli("frp", "install", "0.1.0", "--from", server.url)).stderr).toContain("Check the version");
  release.bytes = Buffer.from("damaged");
  expect((await instance.cli("frp", "upgrade", "--from", server.url)).stderr).toContain("SHA-256");
  expect(instance.read("bin/frpc")).toBe(standInBinary());
});

test("the unit is installed and removed, and someone else's is left alone", async () => {
  const instance = newInstance({ frp: {} });
  // The only systemctl on this PATH is a script that records its arguments.
  instance.env.PATH = instance.path("tools");
  instance.write("tools/systemctl", '#!/bin/sh\necho "$@" >> "$HOME/calls"\n', 0o755);
  instance.write("bin/frpc", standInBinary(), 0o755);
  const unit = ".config/systemd/user/netwright-frpc.service";

  await instance.cli("frp", "service", "install");
  expect(instance.read(unit)).toContain(`ExecStart=${instance.path("bin/frpc")} -c ${instance.path("frpc.toml")}\n`);
  expect(instance.read("netwright.yaml")).toMatch(/restart:[^]*systemctl[^]*netwright-frpc.service/);
  await instance.cli("frp", "service", "uninstall");
  expect([existsSync(instance.path(unit)), instance.read("netwright.yaml").includes("restart")]).toEqual([
    false,
    false,
  ]);
  expect(instance.read("calls").trim().split("\n")).toEqual([
    "--user daemon-reload",
    "--user enable --now netwright-frpc.service",
    "--user disable --now netwright-frpc.service",
    "--user daemon-reload",
  ]);
  expect(outcomes(instance)).toEqual(["frp service install: applied", "frp service uninstall: applied"]);

  instance.write("units/frpc.service", "[Unit]\n");
  for (const verb of ["install", "uninstall"]) {
    expect((await instance.cli("frp", "service", verb, "--dir", "units", "--name", "frpc")).stderr).toContain(
      "not written by this instance",
    );
  }
});

test("migrate takes each value as frp's INI reader gives it, beside a comment in Windows-1252", async () => {
  const values = {
    [`"it's-a-token"`]: "it's-a-token",
    [`'say "hi"'`]: 'say "hi"',
    [`"a"b"`]: '"a"b"',
    "`a'b\"c` rest": `a'b"c`,
    '"""a"b"""': 'a"b',
  };
  const sections = Object.keys(values).map(
    (sk, index) => `[p${index}]\ntype = stcp\nlocal_port = 4000\nuse_encryption = on\nsk = ${sk}\n`,
  );
  const instance = newInstance({ frp: { config: "frpc.ini" } });
  const ini = `; Büro\n[common]\ntoken = "it's-a-token"\n${sections.join("")}`;
  instance.write("frpc.ini", Buffer.from(`${ini}meta_room = Büro\n`, "latin1"));
  expect((await instance.cli("frp", "migrate")).stderr).toContain("frpc.ini:29 has a value in a legacy code page");
  instance.write("frpc.ini", Buffer.from(ini, "latin1"));
  await instance.cli("frp", "migrate");
  expect(dataOf(instance, "frpc.toml")).toMatchObject({
    auth: { token: "it's-a-token" },
    proxies: Object.values(values).map((secretKey) => ({ secretKey, transport: { useEncryption: true } })),
  });
});

test("apply restarts frpc for an edit of its own settings, and only then", async () => {
  const instance = newInstance({ frp: {} });
  const proxy = tcpProxy("a", await echoServer(), await freePort());
  const frpc = await startFrp(instance, proxy);
  instance.configure({ frp: { restart: frpc.restart } });
  const apply = async () => /load: (\w+)[^]*proxies running/.exec((await instance.cli("frp", "apply")).stdout)?.[1];
  frpc.frps.token = "the-next-token";
  await frpc.runAgain();
  const header = frpc.header.replace(/auth.token = .*/, 'auth.token = "the-next-token"');
  instance.write("frpc.toml", header + proxy);
  expect([await apply(), await apply()]).toEqual(["restarted", "reloaded"]);
  instance.write("frpc.toml", `user = "ann"\n${header}${proxy}`);
  expect(await apply()).toBe("restarted");
});
