import { expect, test } from "vitest";
import { DB, http, PASSWORD, tcp, WEB } from "../../exposure/setup.js";
import { fakeNginx } from "../../fakes/nginx.js";
import { freePort } from "../../support/network.js";
import { rule, withDocker } from "./machine.js";

const NGINX = await freePort();
const PUBLIC = "203.0.113.7";
const LOGIN = "auth_basic x; auth_basic_user_file users;";
const site = (name: string, body: string) =>
  `server { listen 127.0.0.1:${NGINX}; server_name ${name}.example.com; ${body} }\n`;
const to = (port: number) => `proxy_pass http://127.0.0.1:${port};`;

/** A tunnel leads each of these sites to nginx. */
async function withNginx(sites: (dir: string) => Record<string, string>, guard = {}, files = {}) {
  const ingress = Object.keys(sites("")).map((name) => rule(`${name}.example.com`, `127.0.0.1:${NGINX}`));
  const machine = await withDocker(guard, { ingress, ...files }, (instance) => {
    const servers = Object.entries(sites(instance.dir)).map(([name, body]) => site(name, body));
    return { nginx: fakeNginx(instance, servers.join("")) };
  });
  machine.proc.run("nginx", [`tcp://127.0.0.1:${NGINX}`]);
  return machine;
}

async function findingsOf({ agent }, ...codes: string[]) {
  const { findings } = await agent.call("exposure_map");
  return findings.filter(({ code }) => codes.includes(code)).map(({ severity, entry }) => `${severity} ${entry}`);
}

test("a filter hides no backend, and a list of addresses is judged by the connector's", async () => {
  const sites = {
    bots: `if ($http_user_agent ~ bot) { return 403; } location / { ${to(DB)} }`,
    lan: `allow 192.168.0.0/16; deny all; location / { ${to(WEB)} }`,
    either: `satisfy any; allow 192.168.0.0/16; deny all; ${LOGIN} location / { ${to(WEB)} }`,
    all: `satisfy any; allow 127.0.0.1; deny all; ${LOGIN} location / { ${to(WEB)} }`,
  };
  const machine = await withNginx(() => sites, {
    rules: [{ audience: "internet", requireProtection: true, ports: WEB }],
  });
  machine.proc.run("redis-server", [`tcp://127.0.0.1:${DB}`]);
  expect(await findingsOf(machine, "open_database", "rule_broken")).toEqual([
    "high https://bots.example.com",
    "high https://all.example.com",
  ]);
  expect((await machine.hops("https://lan.example.com")).at(-1)).toMatchObject({
    status: "broken",
    detail: expect.stringContaining("comes from 127.0.0.1"),
  });
  expect((await machine.hops("https://either.example.com"))[1].detail).toContain("behind password");
});

test("a backend with a login that is also reached directly is a login_bypass", async () => {
  const sites = {
    app: `location / { ${LOGIN} ${to(4000)} } location /hook { ${to(4000)} }`,
    shop: `location / { ${to(4001)} } location /admin { ${LOGIN} ${to(4001)} }`,
    wiki: `location / { ${LOGIN} ${to(4002)} }`,
  };
  const proxies = [http("files", "files.example.com", 4003, PASSWORD), tcp("raw", 4003, 6000)];
  const machine = await withNginx(() => sites, {}, { proxies });
  machine.proc.run("node", ["tcp://127.0.0.1:4000"]).run("other", [`tcp://${PUBLIC}:4000`]);
  machine.docker.run("wiki", "my/wiki", { ports: ["127.0.0.1:4002:80", "192.168.1.5:8080:80", `${PUBLIC}:9090:9090`] });
  expect(await findingsOf(machine, "login_bypass")).toEqual([
    "high tcp://frp.example.com:6000",
    "medium tcp://192.168.1.5:8080",
  ]);
});

test("a program decides what a port is, and admin consoles are findings", async () => {
  const machine = await withDocker({}, { proxies: [tcp("dev", 5432, 6000), tcp("hidden", 3306, 6001)] });
  const at = (port: number) => [`tcp://${PUBLIC}:${port}`];
  machine.proc.run("python3", at(8006)).run("ollama", at(8007)).run("socat", at(6379)).run("node", at(9229));
  machine.proc.run("node", ["tcp://127.0.0.1:5432"]).run("mysqld", ["tcp://127.0.0.1:3306"], { hidden: true });
  machine.docker.run("pma", "phpmyadmin:5", { ports: [`${PUBLIC}:8081:80`] });
  machine.docker.run("npm", "jc21/nginx-proxy-manager", { ports: [`${PUBLIC}:8181:81`] });
  expect((await findingsOf(machine, "open_database", "open_admin")).toSorted()).toEqual([
    ...[6379, 8007, 8081, 8181, 9229].map((port) => `high tcp://${PUBLIC}:${port}`),
    "high tcp://frp.example.com:6001",
  ]);
});

test("a .git folder that nginx serves is a finding, unless a rule keeps requests from it", async () => {
  const machine = await withNginx((dir) => ({
    open: `root ${dir}/www;`,
    php: `root ${dir}/www; location / { try_files $uri /index.php; } location ~ \\.php$ { fastcgi_pass unix:/a; }`,
    docs: `location /docs/ { alias ${dir}/www/; }`,
    denied: `root ${dir}/www; location ~ /\\.git { deny all; }`,
    clean: `root ${dir}/www/public;`,
  }));
  machine.instance.write("www/.git/HEAD", "ref: refs/heads/main\n");
  expect(await findingsOf(machine, "open_admin")).toEqual(
    ["open.example.com/.git", "php.example.com/.git", "docs.example.com/docs/.git"].map(
      (end) => `high https://${end}/`,
    ),
  );
});

test("a rule about what is sensitive holds on any port, and only for that class", async () => {
  const { proc, plan } = await withDocker({ rules: [{ audience: "internet", sensitive: ["database"], deny: true }] });
  const refusal = async (port: number) => (await plan("frp_proxy_add", tcp("a", port, 6000))).error?.code;
  proc.run("redis-server", [`tcp://127.0.0.1:${DB}`]).run("sshd", [`tcp://127.0.0.1:${WEB}`]);
  expect([await refusal(DB), await refusal(6379), await refusal(WEB)]).toEqual(["denied", "denied", undefined]);
});

test("a search and a move of a port name the file and line of each proxy that leads there", async () => {
  const services = [{ host: "app.test", paths: [{ target: WEB }] }];
  const { agent, docker, plan } = await withNginx(() => ({ app: `\nlocation / { ${to(WEB)} }` }), {}, { services });
  const handle = [{ handler: "reverse_proxy", upstreams: [{ dial: `host.docker.internal:${WEB}` }] }];
  const files = {
    "/config/caddy/autosave.json": JSON.stringify({
      apps: { http: { servers: { a: { listen: [":80"], routes: [{ handle }] } } } },
    }),
    "/etc/caddy/Caddyfile": `:80 {\n  # was host.docker.internal:${WEB}\n  reverse_proxy host.docker.internal:${WEB}\n}`,
  };
  docker.run("edge", "caddy", { command: "caddy run --config /etc/caddy/Caddyfile", files });
  const places = ["nginx, at /etc/nginx/nginx.conf:4", "Caddy in the container edge, at /etc/caddy/Caddyfile:3"];
  const { items } = await agent.call("network_search", { text: String(WEB) });
  expect(items.filter(({ field }) => field === "upstream").map(({ object }) => object)).toEqual(places);
  expect(items.find(({ system }) => system === "tunnel").via).toBe("nginx app.example.com");
  const { warnings } = await plan("update_service", { host: "app.test", port: DB });
  expect(warnings.filter((text) => text.includes("still"))).toEqual(
    places.map((place) => expect.stringContaining(place)),
  );
});
