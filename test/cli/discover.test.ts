import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, symlinkSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { parse } from "yaml";
import { connect } from "../support/agent.js";
import { newInstance } from "../support/instance.js";
import { listen } from "../support/network.js";
import { ownPorts } from "../support/own-ports.js";
import { startCommand } from "../support/serve.js";

const FRPC = `serverAddr = "frp.example.com"\nauth.token = "s3cret-frp-token"\n\n[[proxies]]\nname = "db"\ntype = "tcp"\nlocalPort = 5432\nremotePort = 15432\n`;
const CLOUDFLARED =
  "tunnel: home\ningress:\n  - hostname: app.example.com\n    service: http://localhost:3000\n  - service: http_status:404\n";
const SUDO = process.getuid() === 0 ? [] : ["sudo", "-n"];

/** An instance whose machine has these files. Its home is the instance's folder. */
function machineWith(files: Record<string, string | Buffer>, env = {}, settings?) {
  const instance = newInstance(settings, env);
  for (const [path, text] of Object.entries(files))
    instance.write(path.replace(/^\//, "machine/").replace("~/", ""), text);
  return instance;
}

const found = async (instance, ...flags) =>
  JSON.parse((await instance.cli("init", "--discover", "--json", ...flags)).stdout);

async function adopted(instance) {
  await found(instance, "--yes", "--no-guard");
  const { version: _version, ...sections } = parse(instance.read("netwright.yaml"));
  return sections;
}

async function run(instance, program, args, env = {}) {
  instance.write(`machine/bin/${program}`, "#!/bin/sh\necho up\nread -r _\n", 0o755);
  const child = spawn(instance.path("machine/bin", program), args, { cwd: instance.path("machine"), env });
  instance.showProcess(child.pid);
  onTestFinished(() => void child.stdin.end());
  await once(child.stdout, "data");
}

test("an frpc file and a cloudflared file are shown, adopted on request, and mapped", async () => {
  const instance = machineWith({
    "/etc/frp/frpc.toml": FRPC,
    "/etc/systemd/system/frpc.service": "[Service]\nExecStart=/usr/bin/frpc -c /etc/frp/frpc.toml\n",
    "~/.cloudflared/config.yml": CLOUDFLARED,
  });
  expect((await instance.cli("init", "--discover")).stdout).toMatch(
    /frpc: .*frpc\.toml \(frpc\.service\).*Nothing was adopted/s,
  );
  const starter = instance.read("netwright.yaml");
  expect(parse(starter)).toEqual({ version: 1 });

  const { stdout } = await instance.cli("init", "--discover", "--yes");
  expect(stdout).toMatch(/^internet +tcp:\/\/frp\.example\.com:15432 .*:5432/m);
  expect(stdout).toMatch(/^internet +https:\/\/app\.example\.com .*localhost:3000/m);
  expect(parse(instance.read("netwright.yaml"))).toMatchObject({
    frp: { config: instance.path("machine/etc/frp/frpc.toml"), restart: [...SUDO, "systemctl", "restart", "frpc"] },
    tunnels: { home: { provider: "cloudflared", config: instance.path(".cloudflared/config.yml") } },
    guard: { approval: "human" },
  });
  for (const line of starter.split("# guard:")[0].split("\n")) expect(instance.read("netwright.yaml")).toContain(line);
  expect(stdout + instance.read("netwright.yaml")).not.toContain("s3cret");
  expect(await found(instance, "--yes")).toEqual({ items: [], total: 0, adopted: [] });
});

test.each([
  ["cloudflared", "~/.cloudflared/config.yml", CLOUDFLARED],
  [
    "cloudflared",
    "/etc/cloudflared/config.yaml",
    Buffer.from(`\ufeff${CLOUDFLARED.replaceAll("\n", "\r\n")}`, "utf16le"),
  ],
  ["frps", "/usr/local/etc/frp/frps.ini", "[common]\n"],
  ["i2pd", "/etc/i2pd/tunnels.conf", "[site]\ntype = http\n"],
])("the map and doctor name %s at %s until it is adopted or ignored", async (program, path, text) => {
  const instance = machineWith({ [path]: text });
  const agent = await connect(instance);
  expect((await agent.call("exposure_map")).notAdopted).toEqual([
    { program, where: expect.stringContaining(path.slice(1)), fix: expect.stringContaining("init --discover") },
  ]);
  const { stdout } = await instance.cli("exposure");
  expect(stdout).toMatch(new RegExp(`Not adopted.*\n +${program}: `));
  expect(stdout).not.toContain("expose nothing");
  expect((await agent.call("doctor")).items).toContainEqual(
    expect.objectContaining({ name: `${program}.adopted`, status: "warn" }),
  );
  instance.configure({ discovery: { ignore: [program] } });
  expect((await agent.call("exposure_map")).notAdopted).toBeUndefined();
});

test("units are read as systemd and launchd read them", async () => {
  const instance = machineWith({
    "/lib/systemd/system/frpc@.service":
      '[Service]\r\n# ExecStart=/bin/false\r\nEnvironmentFile=-/etc/default/frpc\r\nWorkingDirectory=/srv\r\nExecStart=-/usr/bin/frpc $FLAGS \\\r\n  --config "my frp/%i.yaml"\r\n',
    "/etc/default/frpc": 'FLAGS="--strict_config=false"\n',
    "/srv/my frp/office.yaml": "serverAddr: a\n",
    "/etc/systemd/system/edge.service": "[Service]\nExecStart=/usr/bin/cloudflared --config /old.yml tunnel run\n",
    "/etc/systemd/system/edge.service.d/override.conf":
      "[Service]\nEnvironment=DIR=/srv\nExecStart=\nExecStart=/usr/bin/cloudflared --config=${DIR}/edge.yml tunnel run\n",
    "/old.yml": CLOUDFLARED,
    "/srv/edge.yml": CLOUDFLARED,
    "/Library/LaunchDaemons/cf.plist":
      "<dict><key>Label</key><string>com.cf</string><key>ProgramArguments</key><array><string>/bin/cloudflared</string><string>--config</string><string>/a&amp;b.yml</string></array></dict>",
    "/a&b.yml": CLOUDFLARED,
    "/lib/systemd/system/i2pd.service":
      "[Service]\nExecStart=/usr/sbin/i2pd --tunconf=/srv/tunnels.conf --pidfile=/run/i2pd.pid\n",
    "/srv/tunnels.conf": "",
  });
  const at = (path) => instance.path("machine", path);
  mkdirSync(at("etc/systemd/system/multi-user.target.wants"));
  symlinkSync(
    "/lib/systemd/system/frpc@.service",
    at("etc/systemd/system/multi-user.target.wants/frpc@office.service"),
  );
  expect(await adopted(instance)).toEqual({
    frp: {
      config: at("srv/my frp/office.yaml"),
      role: "client",
      workDir: at("srv"),
      restart: [...SUDO, "systemctl", "restart", "frpc@office"],
    },
    tunnels: {
      home: { provider: "cloudflared", config: at("srv/edge.yml"), restart: [...SUDO, "systemctl", "restart", "edge"] },
      "home-2": {
        provider: "cloudflared",
        config: at("a&b.yml"),
        restart: [...SUDO, "launchctl", "kickstart", "-k", "system/com.cf"],
      },
      // No one has enabled the package's unit, so nothing may start it.
      i2pd: { provider: "i2pd", config: at("srv/tunnels.conf"), pidFile: "/run/i2pd.pid" },
    },
  });
});

test.skipIf(process.platform !== "linux")(
  "running programs are found by their arguments and variables, and their secrets stay out",
  async () => {
    const instance = machineWith({ "/odd/frpc-own.toml": FRPC, "/etc/frp/frps.toml": "" });
    const token = btoa(JSON.stringify({ a: "account1", t: "tunnel1", s: "s3cret" }));
    await run(instance, "frpc", ["-c", "odd/frpc-own.toml"]);
    await run(instance, "cloudflared", ["tunnel", "run"], { TUNNEL_TOKEN: token });
    await run(instance, "tailscaled", ["--socket=ts.sock"]);
    const { items } = await found(instance);
    expect(JSON.stringify(items)).not.toMatch(new RegExp(`s3cret|${token}`));
    expect(items.map(({ program, obstacle }) => [program, obstacle])).toEqual([
      ["frpc", undefined],
      ["frps", expect.stringContaining("an instance of its own")],
      ["cloudflared", expect.stringContaining("secrets/cloudflare-token")],
      ["tailscaled", undefined],
      ["tailscale", expect.stringContaining("secrets/tailscale-key")],
    ]);
    instance.write("secrets/cloudflare-token", "s3cret");
    expect(await adopted(instance)).toEqual({
      frp: { config: instance.path("machine/odd/frpc-own.toml"), workDir: instance.path("machine") },
      tunnels: {
        cloudflare: {
          provider: "cloudflare",
          accountId: "account1",
          tunnelId: "tunnel1",
          apiToken: "file:secrets/cloudflare-token",
        },
        tailscale: { provider: "tailscale-serve", socket: instance.path("machine/ts.sock") },
      },
    });
  },
);

test("Tailscale, Ziti and Vault get references, and none of them is contacted", async () => {
  const server = await listen();
  const address = `https://127.0.0.1:${server.port}`;
  let connections = 0;
  server.server.on("connection", () => connections++);
  const login = {
    default: "work",
    edgeIdentities: { work: { url: `${address}/edge/management/v1`, username: "ops", token: "s3cret" } },
  };
  const env = { TS_API_KEY: "s3cret", TAILSCALE_API_URL: address, ZITI_PWD: "s3cret", VAULT_ADDR: address };
  const instance = machineWith(
    { "~/.config/ziti/ziti-cli.json": JSON.stringify(login), "~/.vault-token": "s3cret" },
    env,
  );
  expect(await adopted(instance)).toEqual({
    tailscale: { apiKey: "${TS_API_KEY}", apiUrl: address },
    ziti: { controllers: [address], username: "ops", password: "${ZITI_PWD}" },
    vault: { address, token: "file:~/.vault-token" },
  });
  expect(connections).toBe(0);
});

test("the machine's own ports are offered where it shows them, with Docker and nginx if they run", async () => {
  expect(await adopted(machineWith({ "/proc/net/tcp": "" }))).toEqual({ host: {} });
  const instance = machineWith({ "/proc/net/tcp": "", "/var/run/docker.sock": "", "/run/nginx.pid": "1" });
  expect(await adopted(instance)).toEqual({
    host: { docker: instance.path("machine/var/run/docker.sock"), nginx: true },
  });
});

test("the owner's own sections, guard and encoding stay", async () => {
  const mine =
    "\ufeff# mine\r\ntunnels:\r\n  home: { provider: cloudflared, config: ~/.cloudflared/config.yml } # first\r\nguard: {}\r\n";
  const instance = machineWith(
    { "~/.cloudflared/config.yml": CLOUDFLARED, "/etc/cloudflared/config.yml": CLOUDFLARED },
    {},
    mine,
  );
  expect((await found(instance, "--yes")).adopted).toEqual(["tunnels.home-2"]);
  expect(instance.read("netwright.yaml").replace(/ {2}home-2:.*(?=guard)/s, "")).toBe(mine);
});

test("up stops when the port that the owner chose is taken", async () => {
  const settings = await ownPorts();
  const instance = newInstance({ ...settings, gateway: { ...settings.gateway, httpPort: (await listen()).port } });
  await expect(startCommand(instance, ["up"], /Ctrl-C/)).rejects.toThrow(/ended: .*is in use by another program/);
});

test("probes are offered, and take a yes of their own", async () => {
  const instance = machineWith({});
  expect((await instance.cli("init", "--discover", "--yes")).stdout).toMatch(/probe: \{\}\n.*--probe/);
  expect(parse(instance.read("netwright.yaml")).probe).toBeUndefined();
  expect((await found(instance, "--probe")).adopted).toEqual(["probe"]);
  expect(parse(instance.read("netwright.yaml")).probe).toEqual({});
});
