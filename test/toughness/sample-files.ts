import { createHash, randomUUID } from "node:crypto";
import { once } from "node:events";
import { readFileSync, rmSync } from "node:fs";
import { createServer } from "node:https";
import { chooseHosts } from "../../src/cli/fleet/hosts.js";
import { openInstance } from "../../src/instance/instance.js";
import { readFrpdeck } from "../../src/systems/frp/entries/frpdeck.js";
import { readArchive } from "../../src/systems/frp/install/release.js";
import { checkControllerFile } from "../../src/systems/ziti/controller-file.js";
import { FakeZiti } from "../fakes/ziti.js";
import { type Agent, connect } from "../support/agent.js";
import { TestInstance } from "../support/instance.js";
import { fakeApi, listen } from "../support/network.js";
import { serve } from "../support/serve.js";
import { enrolled } from "../systems/ziti/network.js";

export const WORDS = "сеть-网络-شبكة-🌐";
const PASSWORD = `password-${WORDS}`;

export const instance = new TestInstance();
let agent: Agent, ziti: FakeZiti, backend, secureUrl: string, identity: object;

/** Starts what the samples use, and returns their agent. All of it ends when `instance` is removed. */
export async function prepareSamples() {
  ziti = await FakeZiti.start();
  const { server, signer } = ziti.pki;
  const reached = fakeApi(() => ({ status: 400, json: { errors: ["reached over TLS"] } }));
  const secure = createServer({ cert: server.cert + signer.cert, key: server.key }, reached);
  await once(secure.listen(0, "127.0.0.1"), "listening");
  secureUrl = `https://127.0.0.1:${secure.address().port}`;
  backend = await listen();
  instance.beforeRemoval(() => Promise.all([ziti.close(), backend.close()]));
  instance.beforeRemoval(() => secure.close().closeAllConnections());
  ziti.store.all("authenticators")[0].password = PASSWORD;
  instance.configure({ ziti: { ...ziti.settings, password: PASSWORD } });
  agent = await connect(instance);
  identity = JSON.parse(readFileSync(await enrolled({ agent, instance }, "ops", { isAdmin: true }), "utf8"));
  for (const [name, { cert, key }] of Object.entries(ziti.pki)) {
    if (cert) instance.write(`pki/${name}.pem`, cert);
    if (key) instance.write(`pki/${name}.key`, key);
  }
  return agent;
}

export interface Sample {
  file: string;
  text: () => string | Promise<string>;
  settings?: () => object;
  /** What the product makes of the file. */
  read: () => Promise<unknown>;
  /** Part of that, for a sound file. */
  shows: string;
  /** A change that the product makes to the file. */
  edit?: () => Promise<unknown>;
  /** The savings that the file's own program cannot read, and where the product says so. */
  foreign?: { savings: RegExp; told: () => Promise<unknown> };
  /** The savings that the product itself refuses. */
  refuses?: RegExp;
}

const tool = (name: string, args?: object) => () => agent.attempt(name, args);
const zitiLogin = async () => {
  const result = await agent.attempt("ziti_identity_list", { name: "ops" });
  return result.items?.map(({ name }) => name) ?? result;
};
const zitiWith = (section: object) => () => ({ ziti: { controllers: [ziti.url], ca: "pki/root.pem", ...section } });
/** Text outside a PEM block is a comment. */
const commented = (pem: () => string) => () => `${pem()}# ${WORDS}\n`;
const rootCertificate = commented(() => ziti.pki.root.cert);

function frpFile(file: string, text: (port: number) => string, config = file): Sample {
  return {
    file,
    text: () => text(backend.port),
    settings() {
      if (config !== file) instance.write(config, `includes = ["./${file}"]\n`);
      return { frp: { config } };
    },
    read: async () => {
      const [list, { errors }] = [await agent.attempt("frp_proxy_list"), await agent.attempt("frp_validate")];
      // That frp refuses the encoding is what `foreign` looks for.
      return [list, errors?.filter((error) => !error.includes("byte-order mark"))];
    },
    shows: WORDS,
    edit: tool("frp_proxy_update", { name: WORDS, patch: { remotePort: 6001 }, confirm: true }),
    foreign: { savings: file.endsWith(".ini") ? /UTF-16/ : /UTF-16|BOM/, told: tool("frp_validate") },
  };
}
const tomlProxy = (port: number) =>
  `# ${WORDS}\n[[proxies]]\nname = "${WORDS}"\ntype = "tcp"\nlocalPort = ${port}\nremotePort = 6000\n`;

const addToClient = (...flags: string[]) => instance.cli("client", "add", "claude-code", "--no-skills", ...flags);
const controllerFile = (ca: string) =>
  `# ${WORDS}\nv: 3\nidentity:\n  cert: pki/server.pem\n  key: pki/server.key\n  ca: ${ca}\n${WORDS}: $UNSET\n`;
function checkController(ca: string) {
  instance.write("plain-ctrl.yaml", controllerFile(ca));
  return checkControllerFile(instance.path("plain-ctrl.yaml"), {}, instance.dir);
}

/** Every file that the product reads and that a person may have saved. */
export const SAMPLES: Sample[] = [
  {
    file: "netwright.yaml",
    text: () => `version: 1\nname: ${WORDS}\nguard:\n  denyTools:\n    - proxy_start\n`,
    read: async () => {
      const { name, guard, error } = await agent.attempt("server_info");
      return { name, guard, error };
    },
    shows: WORDS,
  },
  {
    file: "services.yaml",
    text: () =>
      `# ${WORDS}\nservices:\n  - host: a.test\n    paths:\n      - path: /\n        target: ${backend.port}\n`,
    read: tool("list_services"),
    shows: "a.test",
    edit: () => agent.attempt("add_service", { host: "b.test", port: backend.port }),
  },
  frpFile("frpc.toml", tomlProxy),
  frpFile("included.toml", tomlProxy, "main.toml"),
  frpFile(
    "frpc.yaml",
    (port) => `proxies:\n  - name: ${WORDS}\n    type: tcp\n    localPort: ${port}\n    remotePort: 6000\n`,
  ),
  frpFile("frpc.json", (localPort) =>
    JSON.stringify({ proxies: [{ name: WORDS, type: "tcp", localPort, remotePort: 6000 }] }, null, 2),
  ),
  {
    ...frpFile("frpc.ini", (port) => `[common]\n\n[${WORDS}]\ntype = tcp\nlocal_port = ${port}\nremote_port = 6000\n`),
    edit: undefined,
  },
  {
    file: "deck/proxies.yaml",
    text: () => `proxies:\n  - name: ${WORDS}\n    type: tcp\n    local_port: ${backend.port}\n    remote_port: 6000\n`,
    settings() {
      instance.write("empty.toml", "");
      return { frp: { config: "empty.toml" } };
    },
    read: async () =>
      agent.attempt("frp_proxy_import", { text: await readFrpdeck(instance.path("deck")), dryRun: true }),
    shows: WORDS,
  },
  {
    file: "server-deck/node.yaml",
    text: () => `name: ${WORDS}\nrole: server\n`,
    read: () => readFrpdeck(instance.path("server-deck")),
    shows: "a frpdeck server instance",
  },
  {
    file: "frp_sha256_checksums.txt",
    text: () => `${createHash("sha256").update("archive").digest("hex")}  frp.tar.gz\n# ${WORDS}\n`,
    async read() {
      instance.write("frp.tar.gz", "archive");
      return String((await readArchive(instance.path("frp.tar.gz"))).bytes);
    },
    shows: '"archive"',
  },
  {
    file: "frp-ca.pem",
    text: rootCertificate,
    settings() {
      instance.write("empty.toml", "");
      return { frp: { config: "empty.toml", admin: { url: secureUrl, ca: "frp-ca.pem" } } };
    },
    read: tool("frp_status"),
    shows: "reached over TLS",
  },
  {
    file: "config.yml",
    text: () =>
      `tunnel: home # ${WORDS}\ningress:\n  - hostname: a.example.com\n    path: ^/${WORDS}\n    service: ${backend.url}\n  - service: http_status:404\n`,
    settings: () => ({ tunnels: { home: { provider: "cloudflared", config: "config.yml" } } }),
    read: tool("tunnel_route_list", { tunnel: "home" }),
    shows: WORDS,
    edit: () =>
      agent.attempt("tunnel_route_add", {
        tunnel: "home",
        hostname: "b.example.com",
        service: backend.url,
        confirm: true,
      }),
  },
  {
    file: "tunnels.conf",
    text: () => `; ${WORDS}\n[${WORDS}]\ntype = http\nhost = 127.0.0.1\nport = ${backend.port}\nkeys = a.dat\n`,
    settings: () => ({ tunnels: { i2p: { provider: "i2pd", config: "tunnels.conf" } } }),
    read: tool("tunnel_route_list", { tunnel: "i2p" }),
    shows: WORDS,
    foreign: { savings: /UTF-16|BOM/, told: tool("tunnel_validate", { tunnel: "i2p" }) },
  },
  {
    file: "telad.yaml",
    text: () => `machines:\n  - name: barn # ${WORDS}\n    services:\n      - port: ${backend.port}\n`,
    settings: () => ({ tunnels: { tela: { provider: "tela", config: "telad.yaml" } } }),
    read: tool("tunnel_route_list", { tunnel: "tela" }),
    shows: "barn",
    edit: () => {
      const service = secureUrl.replace("https", "tcp");
      return agent.attempt("tunnel_route_add", {
        tunnel: "tela",
        hostname: "barn",
        name: "web",
        service,
        confirm: true,
      });
    },
  },
  {
    file: "secrets/password",
    text: () => `${PASSWORD}\n`,
    settings: zitiWith({ username: "admin", password: "file:secrets/password" }),
    read: zitiLogin,
    shows: '["ops"]',
  },
  {
    file: "vault-ca.pem",
    text: rootCertificate,
    settings: () => ({
      vault: { address: secureUrl, ca: "vault-ca.pem", token: randomUUID() },
      ...zitiWith({ username: "admin", password: "vault:kv/ziti#password" })(),
    }),
    read: zitiLogin,
    shows: "reached over TLS",
  },
  {
    file: "ziti-ca.pem",
    text: rootCertificate,
    settings: zitiWith({ username: "admin", password: PASSWORD, ca: "ziti-ca.pem" }),
    read: zitiLogin,
    shows: '["ops"]',
  },
  {
    file: "identity.json",
    text: () => JSON.stringify({ note: WORDS, ...identity }, null, 2),
    settings: zitiWith({ identity: "identity.json" }),
    read: zitiLogin,
    shows: '["ops"]',
  },
  {
    file: "identity.key",
    text: commented(() => identity.id.key.replace(/^pem:/, "")),
    settings() {
      instance.write("split.json", JSON.stringify({ ...identity, id: { ...identity.id, key: "file:identity.key" } }));
      return zitiWith({ identity: "split.json" })();
    },
    read: zitiLogin,
    shows: '["ops"]',
  },
  {
    file: "host.jwt",
    async text() {
      instance.configure({ guard: {}, ...zitiWith({ username: "admin", password: PASSWORD })() });
      const name = `host-${ziti.store.all("identities").length}`;
      const { enrollment } = await agent.call("ziti_identity_create", { name, confirm: true });
      return `${instance.read(enrollment.reference.replace("file:", ""))}\n`;
    },
    async read() {
      rmSync(instance.path("host.json"), { force: true });
      const { stdout, stderr } = await instance.cli("ziti", "enroll", "host.jwt");
      return stdout.split("\n")[0] + stderr;
    },
    shows: "Enrolled with",
  },
  {
    file: "ctrl.yaml",
    text: () => controllerFile("pki/root.pem"),
    read: () => checkControllerFile(instance.path("ctrl.yaml"), {}, instance.dir),
    shows: "ctrl.yaml:7",
  },
  {
    file: "ctrl-ca.pem",
    text: rootCertificate,
    read: async () => (await checkController("ctrl-ca.pem")).errors,
    shows: "ctrl.yaml:7",
    foreign: { savings: /UTF-16|BOM/, told: () => checkController("ctrl-ca.pem") },
  },
  {
    file: "events.log",
    text: () => `{"namespace":"router","name":"${WORDS}"}\n{"namespace":"circuit"}\n`,
    settings: zitiWith({ username: "admin", password: "not-needed", events: "events.log" }),
    read: tool("ziti_events"),
    shows: "router",
    refuses: /UTF-16/,
  },
  {
    file: "hosts.txt",
    text: () => `# ${WORDS}\nedge-1\nops@edge-2 /srv/${WORDS}/start.sh\n`,
    read: async () =>
      chooseHosts(await openInstance(instance.dir, {}, ["guard"]), [], { hostsFile: instance.path("hosts.txt") }),
    shows: WORDS,
  },
  {
    file: ".mcp.json",
    text: () => `{\n  // ${WORDS}\n  "mcpServers": {\n    "${WORDS}": { "command": "other" }\n  }\n}\n`,
    read: async () => "only edited",
    shows: "only edited",
    edit: addToClient,
    foreign: { savings: /UTF-16|BOM/, told: () => addToClient("--dry-run") },
  },
  {
    file: "serve.key",
    text: commented(() => ziti.pki.server.key),
    settings: () => ({ serve: { tls: { cert: "pki/server.pem", key: "serve.key" } } }),
    async read() {
      const { url, stop } = await serve(instance);
      await stop();
      return new URL(url).protocol;
    },
    shows: "https:",
  },
  {
    file: "collector-ca.pem",
    text: rootCertificate,
    async read() {
      const otlp = { OTEL_EXPORTER_OTLP_ENDPOINT: secureUrl, OTEL_EXPORTER_OTLP_CERTIFICATE: "collector-ca.pem" };
      const { env } = instance;
      instance.env = { ...env, ...otlp };
      return (await instance.cli("call", "list_services").finally(() => (instance.env = env))).stderr;
    },
    shows: "reached over TLS",
  },
];
