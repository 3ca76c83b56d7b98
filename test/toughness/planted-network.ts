import { readdirSync, statSync } from "node:fs";
import { join, relative } from "node:path";
import { expect } from "vitest";
import { FakeCloudflare } from "../fakes/cloudflare.js";
import { FakeFrpc } from "../fakes/frp.js";
import { startHeadscale } from "../fakes/headscale.js";
import { startTailscale } from "../fakes/tailscale.js";
import { FakeVault } from "../fakes/vault.js";
import { FakeZiti } from "../fakes/ziti.js";
import { connect } from "../support/agent.js";
import { newInstance } from "../support/instance.js";
import { fakeApi, type FakeRequest, listen } from "../support/network.js";
import { ownPorts } from "../support/own-ports.js";
import { Canaries } from "./canaries.js";
import { Echo } from "./echo.js";

export const WAYS = ["literal", "env", "file", "vault"] as const;
export type Way = (typeof WAYS)[number];

const OWNERS_FILES = /^(netwright\.yaml|frpc\.toml|config\.yml|owner\/)/;
/** These hold secrets by design, for as long as only the owner can read them. */
const PRIVATE_STORES = /^(secrets|state\/(revisions|leases|good-settings|approvals|zrok-shares))\//;

function frpcFile(canaries: Canaries, frpc: FakeFrpc, password: string, port: number) {
  const secret = (key: string) => `${key} = "${canaries.plant(`frpc.toml ${key}`)}"`;
  const proxy = (name: string, type: string) => `\n[[proxies]]\nname = "${name}"\ntype = "${type}"`;
  return `serverAddr = "127.0.0.1"
serverPort = ${frpc.frps.vhost.port}
${secret("auth.token")}
${secret("auth.oidc.clientSecret")}
${secret("metadatas.token")}
transport.proxyURL = "http://me:${canaries.plant("frpc.toml proxyURL")}@127.0.0.1:${port}"
webServer = { port = ${frpc.admin.port}, user = "admin", password = "${password}" }
${proxy("site", "http")}
localPort = ${port}
customDomains = ["site.example.com"]
httpUser = "me"
${secret("httpPassword")}
${secret("requestHeaders.set.Authorization")}
loadBalancer.group = "site"
${secret("loadBalancer.groupKey")}
healthCheck = { type = "http", path = "/", httpHeaders = [{ name = "X-Api-Key", value = "${canaries.plant("frpc.toml health header")}" }] }
${proxy("private", "stcp")}
localPort = ${port}
secretKey = "{{ .Envs.FRP_SECRET_KEY }}"
${proxy("socks", "stcp")}
${secret("secretKey")}
plugin = { type = "socks5", username = "me", ${secret("password")} }
`;
}

/**
 * Every domain against its fake, with a canary in each secret setting and in the owner's files. Without a `way`, the
 * settings take turns among the four.
 */
export async function plantedNetwork(way?: Way) {
  const canaries = new Canaries();
  const instance = newInstance();
  const echo = new Echo();
  const exported: FakeRequest[] = [];
  const [backend, metrics, collector, vault, tailscale, headscale, cloudflare, ziti, frpc] = await Promise.all([
    listen((_request, response) => response.end("hello")),
    listen(fakeApi(() => ({ json: { readyConnections: 4 } }))),
    listen(fakeApi((request) => echo.reply({ ...request, text: "" }) ?? { json: {} }, exported)),
    FakeVault.start(),
    startTailscale(),
    startHeadscale(),
    new FakeCloudflare().start(),
    FakeZiti.start(),
    FakeFrpc.start(),
  ]);
  for (const server of [backend, metrics, collector, vault, tailscale, headscale, cloudflare, ziti, frpc, echo])
    instance.beforeRemoval(() => server.close());
  for (const fake of [vault, tailscale, headscale, cloudflare, ziti.controllers[0]])
    fake.intercept = (request) => echo.reply(request);
  const dashboardUrl = await echo.inFrontOf(frpc.frps.dashboard.url);
  // frpc quotes from its file when it refuses one.
  const fromLine = (line: number) => instance.read("frpc.toml").split("\n").slice(line).join(" ");
  const adminUrl = await echo.inFrontOf(frpc.admin.url, () => fromLine(echo.count % 30));

  let supplied = 0;
  function supply(value: string, how = way ?? WAYS[supplied % WAYS.length]) {
    const name = `SECRET_${supplied++}`;
    if (how === "env") instance.env[name] = value;
    if (how === "file") instance.write(`secrets/${name}`, `${value}\n`, 0o600);
    if (how === "vault") vault.put(`kv/${name}`, { value });
    return { literal: value, env: `\${${name}}`, file: `file:secrets/${name}`, vault: `vault:kv/${name}#value` }[how];
  }
  const plant = (place: string) => canaries.plant(place);
  const forVault = (value: string) => supply(value, way === "vault" ? "file" : (way ?? "env"));

  Object.assign(instance.env, {
    // So that settings which lack the address do not fall back to Tailscale's own.
    TAILSCALE_API_URL: tailscale.url,
    FRP_SECRET_KEY: plant("a variable of frpc.toml"),
    NETWRIGHT_TOKEN: plant("NETWRIGHT_TOKEN"),
    OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
    OTEL_EXPORTER_OTLP_HEADERS: `authorization=Bearer%20${plant("OTEL_EXPORTER_OTLP_HEADERS")}`,
  });
  const adminPassword = plant("frp.admin.password");
  instance.write("frpc.toml", frpcFile(canaries, frpc, adminPassword, backend.port), 0o600);
  await frpc.run(instance.path("frpc.toml"), instance.env);
  Object.assign(frpc.frps, { password: plant("frp.dashboard.password") });

  const target = `127.0.0.1:${backend.port}`;
  instance.write(
    "config.yml",
    `tunnel: home
token: ${plant("config.yml token")}
credentials-contents: '{"TunnelSecret":"${plant("config.yml credentials-contents")}"}'
metrics: 127.0.0.1:${metrics.port}
ingress:
  - hostname: old.example.com
    service: http://me:${plant("a service URL in config.yml")}@${target}
  - service: http_status:404
`,
    0o600,
  );
  cloudflare.apiToken = plant("tunnels.prod.apiToken");
  cloudflare.addZone("example.com");
  const service = `http://me:${plant("a service URL at Cloudflare")}@${target}`;
  const edge = cloudflare.addTunnel("edge", {
    ingress: [{ hostname: "wiki.example.com", service }, { service: "http_status:404" }],
  });
  cloudflare.addConnector(edge);

  tailscale.apiKey = plant("tailscale.apiKey");
  tailscale.oauth.secret = plant("tailscale.oauthClientSecret");
  headscale.apiKey = plant("tailscale.apiKey of Headscale");
  const [password, jwt] = [plant("ziti.password"), plant("ziti.jwt")];
  ziti.store.all("authenticators")[0].password = password;
  ziti.store.add("identities", { name: "ci", isAdmin: true, externalId: "ci" });
  ziti.sessions.externalJwts.set(jwt, "ci");
  const event = { namespace: "apiSession", timestamp: new Date().toISOString(), token: plant("a Ziti event") };
  instance.write("owner/events.log", `${JSON.stringify(event)}\n`);

  const [role, wrapped, token] = [vault.role(), vault.wrappedRole(), vault.token()];
  canaries.adopt("a credential for Vault", [role.secretId, wrapped.wrappedSecretId, token]);
  const { controllers, fingerprint } = ziti.settings;
  const zitiBase = { controllers, fingerprint, events: "owner/events.log" };
  const settings = {
    ...(await ownPorts()),
    vault: { address: vault.url, roleId: role.roleId, secretId: forVault(role.secretId) },
    frp: {
      config: "frpc.toml",
      admin: { url: adminUrl, user: "admin", password: supply(adminPassword) },
      dashboard: { url: dashboardUrl, user: frpc.frps.user, password: supply(frpc.frps.password) },
    },
    tunnels: {
      home: { provider: "cloudflared", config: "config.yml", credentials: supply(plant("tunnels.home.credentials")) },
      prod: {
        ...cloudflare.settings(edge),
        apiToken: supply(cloudflare.apiToken),
        token: supply(plant("tunnels.prod.token")),
      },
    },
    tailscale: { apiUrl: tailscale.url, apiKey: supply(tailscale.apiKey) },
    ziti: { ...zitiBase, username: "admin", password: supply(password) },
    guard: {
      allowTargets: ["10.0.0.0/8"],
      allowSecrets: ["${SECRET_*}", "file:secrets/*", "vault:kv/*"],
      allowFeatures: ["gateway.capture"],
    },
  };
  /** The settings that cannot stand beside those above. */
  const alternatives = {
    tokens: {
      vault: { address: vault.url, token: forVault(token) },
      tailscale: {
        apiUrl: tailscale.url,
        oauthClientId: tailscale.oauth.id,
        oauthClientSecret: supply(tailscale.oauth.secret),
      },
      ziti: { ...zitiBase, jwt: supply(jwt) },
    },
    headscale: { tailscale: { ...headscale.settings.tailscale, apiKey: supply(headscale.apiKey) } },
    wrapped: {
      vault: { address: vault.url, roleId: wrapped.roleId, wrappedSecretId: forVault(wrapped.wrappedSecretId) },
    },
  };
  const configure = (sections = {}) => instance.configure({ ...settings, ...sections });
  configure();

  const agents = [];
  const printed: [string, string][] = [];
  return {
    instance,
    canaries,
    echo,
    exported,
    backend,
    tailscale,
    headscale,
    ziti,
    settings,
    alternatives,
    configure,
    supply,
    /** A new process, which has yet to read any secret. */
    async connect() {
      agents.push(await connect(instance, ["--toolsets", "all"]));
      return agents.at(-1);
    },
    async cli(...args: string[]) {
      const { code, stdout, stderr } = await instance.cli(...args);
      printed.push([`the output of "${args.slice(0, 2).join(" ")}"`, stdout + stderr]);
      return { code, output: stdout + stderr };
    },
    /** Ends the agents' servers, which flushes their telemetry, and searches all that was shown, sent or stored. */
    async expectNoLeaks() {
      await Promise.all(agents.map(({ client }) => client.close()));
      canaries.adopt("a secret that Tailscale made", tailscale.secrets);
      canaries.adopt("a secret that Ziti made", ziti.store.secrets);
      for (const tunnel of cloudflare.tunnels) canaries.adopt("a tunnel's secret", [tunnel.secret, tunnel.token]);
      canaries.adopt(
        "a Vault token",
        vault.requests.flatMap(({ headers }) => headers["x-vault-token"] ?? []),
      );
      const files = readdirSync(instance.dir, { recursive: true, withFileTypes: true })
        .filter((entry) => entry.isFile())
        .map((entry) => relative(instance.dir, join(entry.parentPath, entry.name)));
      const stored = files.filter((file) => file.startsWith("secrets/") && !/SECRET_|\.key$/.test(file));
      canaries.adopt(
        "a stored secret",
        stored.map((file) => instance.read(file)),
      );
      const isPrivate = (file: string) =>
        PRIVATE_STORES.test(file) && (statSync(instance.path(file)).mode & 0o77) === 0;
      const leaks = [
        ...agents.map(({ seen }) => ["a result or stderr", seen]),
        ...printed,
        ["the OTLP export", exported.map(({ text }) => text).join("\n")],
        ...files
          .filter((file) => !OWNERS_FILES.test(file) && !isPrivate(file))
          .map((file) => [file, instance.read(file)]),
      ].flatMap(([where, text]) => canaries.leaksIn(text, where));
      expect(leaks.join("\n")).toBe("");
    },
  };
}

export type PlantedNetwork = Awaited<ReturnType<typeof plantedNetwork>>;
