import { spawn } from "node:child_process";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { stringify } from "yaml";
import { startDocker } from "../fakes/docker.js";
import { connect } from "../support/agent.js";
import { BIN, TestInstance } from "../support/instance.js";
import { BACKENDS, compareWithProxy } from "./seeded-requests.js";
import { requireNamespaces, startNamespace } from "./support/namespace.js";
import { condaPackage } from "./support/packages.js";
import { expectedServer, providedProgram } from "./support/servers.js";
import { CONTAINERS, FILE_ROUTES, HOSTS, PORTS, staticSettings } from "./traefik-sites.js";

const micromamba = await providedProgram("micromamba");
const traefik =
  micromamba &&
  (await expectedServer("Traefik", async () => {
    await requireNamespaces();
    return condaPackage(micromamba.path, "traefik", "3.7.1");
  }));

const HAS_ROUTERS = `fetch("http://127.0.0.1:${PORTS.api}/api/rawdata").then((reply) => reply.text()).then(console.log)`;

// The real Traefik reads the labels from the fake Docker, and every container's address is the namespace's own.
describe.skipIf(!traefik).each(["API", "labels and files"])("Traefik, read from its %s", (source) => {
  let instance: TestInstance;
  let namespace;
  let agent;

  beforeAll(async () => {
    instance = new TestInstance(undefined, { NETWRIGHT_PROC: "/proc" });
    instance.configure({
      tunnels: { home: { provider: "cloudflared", config: "config.yml", binary: "./no-cloudflared" } },
      host: source === "API" ? { traefik: { api: `http://127.0.0.1:${PORTS.api}` } } : { docker: "docker.sock" },
    });
    const settings = stringify(staticSettings(instance.path("docker.sock"), instance.path("routes.yml")));
    instance.write("traefik.yml", settings);
    instance.write("routes.yml", stringify(FILE_ROUTES));
    const docker = await startDocker(instance);
    for (const [name, options] of Object.entries(CONTAINERS))
      docker.run(name, "my/app", { network: "edge", ...options });
    docker.run("traefik", "traefik:v3", {
      network: "edge",
      ports: [PORTS.web, PORTS.secure].map((port) => `127.0.0.1:${port}:${port}`),
      labels: { "traefik.enable": "false" },
      files: { "/etc/traefik/traefik.yml": settings, [instance.path("routes.yml")]: stringify(FILE_ROUTES) },
    });

    namespace = await startNamespace(instance.dir);
    instance.beforeRemoval(namespace.stop);
    await namespace.run("ip", ["route", "add", "local", "172.16.0.0/12", "dev", "lo"]);
    await namespace.start(process.execPath, ["-e", BACKENDS, "0.0.0.0"], { ready: /up/ });
    const ready = async () => /app@file.*site@docker/.test(await namespace.run(process.execPath, ["-e", HAS_ROUTERS]));
    await namespace.start(traefik.bin("traefik"), ["--configFile=traefik.yml"], { cwd: instance.dir, ready });
    instance.start = (args) =>
      spawn("nsenter", [...namespace.enter, process.execPath, BIN, ...args], { env: instance.env });
    agent = await connect(instance);
  });
  afterAll(() => instance?.remove());

  test.each([
    ["http", PORTS.web, 200, 7],
    ["https", PORTS.secure, 40, 4],
    ["https", PORTS.web, 20, 1],
  ])(
    "over %s to port %i, the backend and the login of %i seeded requests are the real ones, or unknown",
    async (scheme, port, count, leastBackends) => {
      const service = `${scheme}://127.0.0.1:${port}`;
      const rules = [...new Set(HOSTS)].map((hostname) => ({
        hostname,
        service,
        originRequest: { noTLSVerify: true },
      }));
      instance.write("config.yml", stringify({ tunnel: "home", ingress: [...rules, { service: "http_status:404" }] }));
      const { items: rows } = JSON.parse((await instance.cli("exposure", "--system", "tunnel", "--json")).stdout);
      const name = `Traefik's ${source}, ${service}`;
      const tls = scheme === "https";
      const backends = await compareWithProxy({ name, namespace, agent, rows, hosts: HOSTS, port, tls, count });
      expect(backends.size).toBeGreaterThanOrEqual(leastBackends);
      expect(agent.seen).not.toContain("{SHA}");
    },
    300_000,
  );
});
