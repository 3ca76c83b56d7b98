import { expect, onTestFinished, test } from "vitest";
import { ruleFor } from "../../../src/systems/host/proxy-rules.js";
import { selectorsOf } from "../../../src/systems/host/traefik/rule.js";
import { WEB } from "../../exposure/setup.js";
import { fakeApi, listen } from "../../support/network.js";
import { rule, withDocker } from "./machine.js";

// Routers, priorities and middlewares are held to Traefik itself in test/real/traefik.test.ts.

test.each([
  ["Host(`b.test`, `A.test`) && PathPrefix(`/api`)", true],
  ["HostRegexp(`{name:[a-z]+}.test`) && Path(`/api/{id:[0-9]{1,3}}`)", true],
  ["HostRegexp(`^a\\.t.{3}$`)", true],
  ['!(Host("b.test") || PathPrefix(`/x`)) && !Method(`POST`)', true],
  ["Host(`b.test`) && Path(`/x`) || Path(`/api/7`)", true],
  ["!(Host(`a.test`) && PathPrefix(`/api`))", false],
  ["Host(`*.a.test`)", false],
  ["Host(`a.test`) && Header(`X-Key`, `plain-words`)", "unknown"],
  ["Host(`a.test`", undefined],
  ["(".repeat(100_000), undefined],
])("a rule of Traefik is read, case %#", (text, expected) => {
  const rules = selectorsOf(text, "a@file")?.map((selector) => ({ ...selector, outcome: { kind: "files" } }));
  const outcome = rules && ruleFor(rules, { host: "a.test", path: "/api/7" }).outcome;
  expect(outcome && { files: true, answer: false, unknown: "unknown" }[outcome.kind]).toBe(expected);
  expect(JSON.stringify(rules ?? "")).not.toContain("plain-words");
});

const routed = (name: string, more = {}) => ({
  "traefik.enable": "true",
  [`traefik.http.routers.${name}.rule`]: `Host(\`${name}.example.com\`)`,
  ...Object.fromEntries(Object.entries(more).map(([key, value]) => [`traefik.http.${key}`, value])),
});
const toPort = (...names: string[]) => ({
  ingress: names.map((name) => rule(`${name}.example.com`, `localhost:${WEB}`)),
});

test("without its API, Traefik is read from its flags, its files and the labels", async () => {
  const names = ["app", "sso", "lan", "off", "secure", "apart", "lost", "dash", "nas"];
  const { agent, docker, rows, hops } = await withDocker({}, toPort(...names));
  const flags =
    "--providers.docker.exposedByDefault=false --providers.file.directory /rules --entryPoints.web.address=:80";
  const files = {
    "/rules/auth.yml":
      'http:\n  middlewares:\n    sso: { chain: { middlewares: [ask] } }\n    ask:\n      forwardAuth:\n        address: {{ env "SSO" }}',
    "/rules/nas.toml":
      '[http.routers.nas]\nrule = "Host(`nas.example.com`)"\nservice = "nas"\n[[http.services.nas.loadBalancer.servers]]\nurl = "http://ann:plain-words@192.168.1.9:5000"',
  };
  const own = routed("dash", { "routers.dash.service": "api@internal" });
  docker.run("traefik", "traefik:v3", {
    command: `/entrypoint.sh ${flags}`,
    ports: [`127.0.0.1:${WEB}:80`],
    network: "edge",
    files,
    labels: own,
  });
  const run = (name: string, labels: object, network = "edge") =>
    docker.run(name, "my/app", { ports: ["8080", "3000"], network, labels });
  const app = routed("app", {
    "routers.admin.rule": "Host(`app.example.com`) && PathPrefix(`/admin`)",
    "routers.admin.middlewares": "login",
    "middlewares.login.basicauth.users": "ann:plain-words",
    "services.app.loadBalancer.server.port": "4000",
  });
  run("app-1", app);
  run("app-2", app);
  run("sso", routed("sso", { "routers.sso.middlewares": "sso@file" }));
  run(
    "lan",
    routed("lan", {
      "routers.lan.middlewares": "lan",
      "middlewares.lan.ipallowlist.sourcerange": "192.168.0.0/16, 10.0.0.0/8",
    }),
  );
  run("off", { ...routed("off"), "traefik.enable": "false" });
  run("secure", routed("secure", { "routers.secure.tls": "true", "routers.secure.tls.certresolver": "acme" }));
  run("apart", routed("apart"), "other");
  run("lost", routed("lost", { "routers.lost.middlewares": "gone" }));

  const nowhere = (name: string) => `https://${name}.example.com > localhost:${WEB} >  > none`;
  expect(await rows()).toEqual([
    "https://app.example.com/admin > app-1:4000 > app-1 > password",
    "https://app.example.com/admin > app-2:4000 > app-2 > password",
    "https://app.example.com > app-1:4000 > app-1 > none",
    "https://app.example.com > app-2:4000 > app-2 > none",
    "https://sso.example.com > sso:3000 > sso > forwarded authentication",
    ...["lan", "off", "secure"].map(nowhere),
    "https://apart.example.com > apart:3000 >  > none",
    "https://lost.example.com > unknown > traefik > unknown",
    "https://dash.example.com > Traefik itself > traefik > none",
    "https://nas.example.com > 192.168.1.9:5000 >  > none",
  ]);
  expect((await agent.call("exposure_map")).findings[0]).toMatchObject({
    code: "open_admin",
    entry: "https://dash.example.com",
  });
  expect((await hops("https://app.example.com/admin/x"))[1].detail).toBe(
    "Traefik's router admin@docker sends it to app-1:4000 or app-2:4000, behind password.",
  );
  expect(agent.seen).not.toContain("plain-words");
});

test("an entry point's middlewares, TLS and redirection hold for the routers of labels", async () => {
  const ingress = [rule("db-shop.example.com", "traefik:443", "https"), rule("plain.example.com", "traefik:80")];
  const { docker, rows } = await withDocker({}, { ingress });
  const settings = `
    entryPoints:
      web: { address: ":80", http: { redirections: { entryPoint: { to: websecure } } } }
      websecure: { address: ":443", http: { tls: {}, middlewares: [login@docker] } }
    providers:
      docker:
        defaultRule: "Host(\`{{ normalize .Name }}.example.com\`)"`;
  const labels = { "traefik.http.middlewares.login.digestauth.users": "a" };
  docker.run("traefik", "traefik", {
    network: "edge",
    ports: ["80"],
    labels,
    files: { "/etc/traefik/traefik.yml": settings },
  });
  docker.run("x", "redis", {
    network: "edge",
    ports: ["6379"],
    service: "db",
    labels: { "com.docker.compose.project": "shop" },
  });
  docker.run("plain", "my/app", { network: "edge", ports: ["80"] });
  expect(await rows()).toEqual([
    "https://db-shop.example.com > x:6379 > x > password",
    "https://plain.example.com > traefik:80 >  > none",
  ]);
});

test("the API of a Traefik in a container is preferred, and its labels stand in when that fails", async () => {
  const raw = {
    routers: {
      "api@redis": { rule: "Host(`app.example.com`)", entryPoints: ["web"], service: "a", status: "enabled" },
    },
    services: { "a@redis": { loadBalancer: { servers: [{ url: "http://172.18.0.3:81" }] } } },
  };
  const api = await listen(
    fakeApi(({ path }) => ({ json: path === "/api/rawdata" ? raw : [{ name: "web", address: ":80" }] })),
  );
  onTestFinished(api.close);
  const { instance, docker, rows } = await withDocker({}, toPort("app"), () => ({
    traefik: { api: `http://127.0.0.1:${api.port}` },
  }));
  const ports = [`127.0.0.1:${WEB}:80`, `127.0.0.1:${api.port}:8080`];
  docker.run("traefik", "traefik", { env: ["TRAEFIK_PROVIDERS_DOCKER=true"], ports, network: "edge" });
  docker.run("app", "my/app", { ports: ["3000"], network: "edge", labels: routed("app") });
  expect(await rows()).toEqual(["https://app.example.com > 172.18.0.3:81 > app > none"]);
  await api.close();
  expect(await rows()).toEqual(["https://app.example.com > app:3000 > app > none"]);
  expect((await instance.cli("doctor")).stdout).toMatch(/host traefik.*Cannot reach/);
});
