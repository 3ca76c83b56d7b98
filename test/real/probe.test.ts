// Three networks: a visitor's, frps's, and a home with frpc, nginx, Caddy, Vite and netwright. Whatever the trace and the
// map say of a site is held to what the visitor's curl gets.

import { spawn } from "node:child_process";
import pMap from "p-map";
import { stringify as toToml } from "smol-toml";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { connect } from "../support/agent.js";
import { selfSigned } from "../support/certificate.js";
import { BIN, TestInstance } from "../support/instance.js";
import { nginxConfig } from "./host-sites.js";
import { APP_SERVERS, PASSWORD, PORTS, seededSites, USER } from "./probe-sites.js";
import { run } from "./support/cache.js";
import { caddyPackage } from "./support/caddy.js";
import { realFrp } from "./support/frp.js";
import { requireNamespaces, startNamespace } from "./support/namespace.js";
import { debianPackage, npmPackage } from "./support/packages.js";
import { expectedServer, providedProgram } from "./support/servers.js";

const nginx = await expectedServer("nginx", async () => {
  await requireNamespaces();
  return debianPackage("nginx", "1.22.1");
});
const caddy = await expectedServer("Caddy", caddyPackage);
const vite = await expectedServer("Vite", () => npmPackage("vite", "6.4.6"));
const curl = await providedProgram("curl");

const FRPS = "10.0.1.1";
const sites = seededSites(100, 26);
const urlOf = ({ host, proxy }) => `${proxy.type}://${host}/`;

describe.skipIf(!realFrp || !nginx || !caddy || !vite || !curl)("sites behind frps", () => {
  let instance: TestInstance;
  let agent;
  let asVisitor: string[];

  /** The last status of a visit that follows redirects, or 0 when curl fails. */
  async function visit(site, ...flags: string[]) {
    const options = [
      "-sL",
      "-m",
      "30",
      "-o",
      "/dev/null",
      "-w",
      "%{http_code}",
      "--max-redirs",
      "10",
      "--noproxy",
      "*",
    ];
    const way = ["--connect-to", `::${FRPS}:`, "--cacert", instance.path("trusted.pem")];
    return Number(
      await run("nsenter", [...asVisitor, curl.path, ...options, ...way, ...flags, urlOf(site)]).catch(() => 0),
    );
  }

  async function writeFiles() {
    const certificates = {
      good: await selfSigned("*.sites.test"),
      expired: await selfSigned("*.sites.test", -1),
      other: await selfSigned("other.test"),
      untrusted: await selfSigned("*.sites.test", 91),
    };
    for (const [name, { cert, key }] of Object.entries(certificates)) {
      instance.write(`${name}.crt`, cert);
      instance.write(`${name}.key`, key);
    }
    instance.write("trusted.pem", certificates.good.cert + certificates.expired.cert + certificates.other.cert);
    instance.write("hosts", `127.0.0.1 localhost\n${sites.map(({ host }) => `${FRPS} ${host}\n`).join("")}`);
    instance.write("users", `${USER}:{PLAIN}${PASSWORD}\n`);
    instance.write("nginx.conf", nginxConfig(instance.dir));
    const fallback = `server { listen 127.0.0.1:${PORTS.nginx} default_server; return 444; }`;
    instance.write("sites/all.conf", [fallback, ...sites.flatMap((site) => site.nginx ?? [])].join("\n"));
    const options = `{\n admin 127.0.0.1:${PORTS.caddyAdmin}\n auto_https off\n}`;
    instance.write("Caddyfile", [options, ...sites.flatMap((site) => site.caddy ?? [])].join("\n"));
    instance.write("app/index.html", "<h1>Shop</h1>");
    instance.write("frps.toml", toToml({ bindAddr: FRPS, vhostHTTPPort: 80, vhostHTTPSPort: 443 }));
    const proxies = sites.map(({ host, proxy }) => ({ name: host, customDomains: [host], ...proxy }));
    instance.write("frpc.toml", toToml({ serverAddr: FRPS, webServer: { port: 7400 }, proxies }));
  }

  beforeAll(async () => {
    instance = new TestInstance(undefined, { ...nginx.env, NETWRIGHT_PROC: "/proc" });
    const { dir } = instance;
    instance.env.SSL_CERT_FILE = instance.path("trusted.pem");
    const command = [nginx.bin("nginx"), "-e", "stderr"];
    const host = { nginx: { command, config: "nginx.conf" }, caddy: { admin: `127.0.0.1:${PORTS.caddyAdmin}` } };
    instance.configure({ probe: {}, frp: {}, host });
    await writeFiles();

    const home = await startNamespace(dir);
    instance.beforeRemoval(home.stop);
    const network = () => home.start("unshare", ["--net", "sh", "-c", "echo up && exec sleep 3600"], { ready: /up/ });
    const [server, visitor] = [await network(), await network()];
    const into = ({ pid }) => ["--target", String(pid), "--user", "--net", "--preserve-credentials"];
    const shell = (enter: string[], script: string) => run("nsenter", [...enter, "sh", "-ec", script]);
    const address = (link: string, ip: string) => `ip addr add ${ip}/24 dev ${link}; ip link set ${link} up;`;
    await shell(
      home.enter,
      `ip link add up0 type veth peer name home netns ${server.pid}; ${address("up0", "10.0.1.2")}`,
    );
    await shell(into(server), `ip link add guest type veth peer name up0 netns ${visitor.pid}; ip link set lo up`);
    await shell(into(server), address("home", FRPS) + address("guest", "10.0.2.1"));
    await shell(into(visitor), `${address("up0", "10.0.2.2")} ip route add default via 10.0.2.1`);
    asVisitor = into(visitor);

    const env = { ...caddy.env, HOME: dir, XDG_CONFIG_HOME: dir, XDG_DATA_HOME: dir };
    const serverNet = `--net=/proc/${server.pid}/ns/net`;
    await Promise.all([
      home.start(process.execPath, ["-e", APP_SERVERS], { ready: /up/ }),
      home.start(command[0], [...command.slice(1), "-c", instance.path("nginx.conf")], {
        env: nginx.env,
        ready: () => instance.read("nginx.pid"),
      }),
      home.start(caddy.bin("caddy"), ["run", "--config", "Caddyfile"], { cwd: dir, env, ready: /serving initial/ }),
      home.start("vite", ["--host", "127.0.0.1"], { cwd: instance.path("app"), env: vite.env, ready: /ready in/ }),
      home.start("nsenter", [serverNet, realFrp.frps, "-c", "frps.toml"], { cwd: dir, ready: /frps started/ }),
    ]);
    const frpc = await home.start(realFrp.frpc, ["-c", "frpc.toml"], { cwd: dir, ready: /start proxy success/ });
    await vi.waitUntil(() => frpc.output().match(/start proxy success/g).length === sites.length, 60_000);

    const withHosts = [
      "unshare",
      "--mount",
      "sh",
      "-ec",
      'mount --bind "$0" /etc/hosts; exec "$@"',
      instance.path("hosts"),
    ];
    instance.start = (args) =>
      spawn("nsenter", [...home.enter, ...withHosts, process.execPath, BIN, ...args], { env: instance.env });
    agent = await connect(instance);
  });
  afterAll(() => instance?.remove());

  test("the trace's ok agrees with curl on each, and a broken one is explained", { timeout: 600_000 }, async () => {
    const verdicts = await pMap(
      sites,
      async (site) => {
        const { ok, summary, probe } = await agent.call("exposure_trace", { url: urlOf(site) });
        return {
          ...site,
          ok,
          summary,
          from: probe?.from,
          works: (await visit(site, "-u", `${USER}:${PASSWORD}`)) === 200,
        };
      },
      { concurrency: 4 },
    );
    expect(verdicts.filter(({ works, cause }) => works === Boolean(cause))).toEqual([]);
    expect(verdicts.filter(({ ok, works, from }) => ok !== works || from !== "entry")).toEqual([]);
    expect(verdicts.filter(({ summary, cause = "" }) => !summary.includes(cause))).toEqual([]);
  });

  test("a row is called protected only if curl is kept out of it", async () => {
    const rows = [];
    let cursor;
    do {
      const page = await agent.call("exposure_map", { system: "frp", cursor });
      rows.push(...page.items);
      cursor = page.nextCursor;
    } while (cursor);
    const working = sites.filter(({ cause }) => !cause);
    const isProtected = (site) =>
      rows.some(
        ({ entry, hops, protection }) =>
          `${entry}/` === urlOf(site) && hops.at(-1).includes(site.host) && !/^(none|unknown)$/.test(protection),
      );
    const said = working.map((site) => `${site.way}: ${isProtected(site)}`);
    expect(said).toEqual(
      await pMap(working, async (site) => `${site.way}: ${(await visit(site)) === 401}`, { concurrency: 4 }),
    );
    expect(said.filter((text) => text.endsWith("true")).length).toBeGreaterThan(4);
  });

  test("a site whose check lets a stranger in is not published under requireProtection", async () => {
    const settings = instance.read("netwright.yaml");
    instance.configure(`${settings}guard: { rules: [{ audience: internet, requireProtection: true }] }\n`);
    const publish = (way: string) => {
      const hostHeaderRewrite = sites.find((site) => site.way === way).host;
      const proxy = {
        name: "new",
        type: "http",
        customDomains: ["new.invalid"],
        localPort: PORTS.nginx,
        hostHeaderRewrite,
      };
      return agent.attempt("frp_proxy_add", { ...proxy, dryRun: true });
    };
    expect(await publish("a check that holds")).toMatchObject({ dryRun: true });
    expect(await publish("a check that lets all in")).toMatchObject({ error: { code: "denied" } });
    instance.configure(`${settings}guard: {}\n`);
    expect((await publish("a check that lets all in")).risks.join()).toContain(
      "in spite of its forwarded authentication",
    );
  });
});
