import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { tarEntries } from "../../../src/systems/host/containers/tar.js";
import { WEB } from "../../exposure/setup.js";
import { newInstance } from "../../support/instance.js";
import { rule, withDocker } from "./machine.js";

const PUBLISHED = [`127.0.0.1:${WEB}:80`];
const viaPort = (...names: string[]) => ({
  ingress: names.map((name) => rule(`${name}.example.com`, `localhost:${WEB}`)),
});
const site = (name: string, body: string) => `server { listen 80; server_name ${name}.example.com;\n${body} }`;
const to = (target: string) => `location / { proxy_pass http://${target}; }`;
const MAIN = { "/etc/nginx/nginx.conf": "events {}\nhttp { include sites/*.conf; }" };

test("a chain goes through nginx in a container to others, by name, alias, address and network", async () => {
  const names = ["db", "alias", "address", "qualified", "apart", "self", "machine"];
  const { agent, docker, proc, rows, hops } = await withDocker({}, viaPort(...names));
  const files = {
    ...MAIN,
    "/etc/nginx/sites/db.conf": { link: "../available/db" },
    "/etc/nginx/available/db": site("db", `proxy_set_header X-Key plain-words; ${to("db:7777")}`),
    [`/etc/nginx/sites/${"long".repeat(23)}.conf`]: site("alias", to("shop-web:3000")),
    "/etc/nginx/sites/.hidden.conf": "not { nginx",
    "/etc/nginx/sites/more.conf": [
      site("address", to("172.18.0.4:3000")),
      site("qualified", to("web.shop:3000")),
      site("apart", to("blog:3000")),
      site("self", to("127.0.0.1:9000")),
      site("machine", to("172.18.0.1:4000")),
    ].join("\r\n"),
  };
  docker.run("front", "nginx:1.27", { ports: PUBLISHED, network: "shop", files, env: ["KEY=other-words"] });
  docker.run("shop-db-1", "redis", { service: "db", network: "shop" });
  docker.run("web", "my/app", { aliases: ["shop-web"], network: ["shop", "more"] });
  docker.run("blog-db-1", "my/store", { service: "db", network: "blog" });
  docker.run("blog", "ghost", { network: "blog" });
  proc.run("postgres", ["tcp://127.0.0.1:9000"]).run("mongod", ["tcp://0.0.0.0:4000"]);

  expect((await rows()).toSorted()).toEqual([
    "https://address.example.com > 172.18.0.4:3000 > web > none",
    "https://alias.example.com > shop-web:3000 > web > none",
    "https://apart.example.com > blog:3000 >  > none",
    "https://db.example.com > db:7777 > shop-db-1 > none",
    "https://machine.example.com > 172.18.0.1:4000 >  > none",
    "https://qualified.example.com > web.shop:3000 > web > none",
    "https://self.example.com > 127.0.0.1:9000 > front > none",
  ]);
  const { findings } = await agent.call("exposure_map", { system: "tunnel" });
  expect(findings.map(({ message }) => message)).toEqual([
    expect.stringMatching(/db.example.com .*shop-db-1.*Redis/),
    expect.stringMatching(/machine.example.com .*MongoDB/),
    expect.stringContaining("the containers front and blog share no network"),
  ]);
  expect(await hops("https://db.example.com/x")).toMatchObject([
    { hop: "proxy", status: "ok", detail: "nginx in the container front serves HTTP on port 80." },
    { hop: "route", status: "ok" },
    { hop: "backend", container: "shop-db-1" },
  ]);
  expect((await hops("https://apart.example.com")).at(-1)).toMatchObject({ hop: "backend", status: "broken" });
  expect(agent.seen).not.toMatch(/plain-words|other-words/);
  expect(new Set(docker.requests.map(({ method }) => method))).toEqual(new Set(["GET"]));
});

test("Nginx Proxy Manager is followed from a connector's container, and its admin port is a finding", async () => {
  const ingress = [
    rule("app.example.com", "npm:80"),
    rule("staff.example.com", "npm:80"),
    rule("admin.example.com", "npm:80"),
  ];
  const { agent, docker, rows } = await withDocker({}, { ingress });
  const host = (name: string, server: string, port: number, access = "") =>
    site(
      name,
      `set $forward_scheme http;\nset $server "${server}";\nset $port ${port};
      set $bad 0; if ($query_string ~ "union.*select") { set $bad 1; } if ($bad = 1) { return 403; }
      location / { ${access} include conf.d/include/proxy.conf; } include /data/nginx/custom/server_proxy[.]conf;`,
    );
  const files = {
    "/etc/nginx/nginx.conf":
      "http { include conf.d/*.conf; include /data/nginx/proxy_host/*.conf; include /data/none/*.conf; }",
    "/etc/nginx/conf.d/admin.conf": "server { listen 81 default; root /app/frontend; }",
    "/etc/nginx/conf.d/include/proxy.conf":
      "proxy_set_header Host $host; proxy_pass $forward_scheme://$server:$port$request_uri;",
    "/data/nginx/proxy_host/1.conf": host("app", "app", 3000),
    "/data/nginx/proxy_host/2.conf": host(
      "staff",
      "app",
      3001,
      "auth_basic x; auth_basic_user_file u; satisfy any; allow 192.168.0.0/16; deny all;",
    ),
    "/data/nginx/proxy_host/3.conf": host("admin", "127.0.0.1", 81),
  };
  docker.run("proxy-npm-1", "jc21/nginx-proxy-manager", {
    service: "npm",
    command: "/init",
    network: "edge",
    ports: ["80", "81"],
    files,
  });
  docker.run("app", "my/app", { network: "edge" });
  docker.run("tunnel", "cloudflare/cloudflared", { network: "edge" });
  expect(await rows()).toEqual([
    "https://app.example.com > app:3000 > app > unknown",
    "https://staff.example.com > app:3001 > app > password",
    "https://admin.example.com > 127.0.0.1:81 > proxy-npm-1 > unknown",
  ]);
  expect((await agent.call("exposure_map")).findings).toMatchObject([
    { code: "open_admin", entry: "https://admin.example.com" },
  ]);
  expect((await agent.call("network_search", { text: "3001" })).items[0]).toMatchObject({
    system: "host",
    object: "nginx in the container proxy-npm-1, at /data/nginx/proxy_host/2.conf:4",
  });
});

test("SWAG is read from /config, and a chain goes on through a second proxy", async () => {
  const { docker, rows } = await withDocker({}, viaPort("app"));
  const location = `location / { auth_request /check; proxy_set_header Host $host;
    set $upstream_app caddy; set $upstream_port 80; set $upstream_proto http;
    proxy_pass $upstream_proto://$upstream_app:$upstream_port; } location = /check { internal; proxy_pass http://authelia:9091; }`;
  const files = {
    "/config/nginx/nginx.conf": "http { include /config/nginx/proxy-confs/*.subdomain.conf; }",
    "/config/nginx/proxy-confs/app.subdomain.conf": `server { listen 80; server_name app.*; ${location} }`,
    "/config/nginx/proxy-confs/other.subdomain.conf.sample": "{",
  };
  docker.run("swag", "lscr.io/linuxserver/swag", { command: "/init", ports: PUBLISHED, network: "edge", files });
  const refusal = {
    match: [{ header: { "User-Agent": ["*bot*"] } }],
    handle: [{ handler: "static_response", abort: true }],
  };
  const routes = [refusal, { handle: [{ handler: "reverse_proxy", upstreams: [{ dial: "app:3000" }] }] }];
  const saved = JSON.stringify({ apps: { http: { servers: { a: { listen: [":80"], routes } } } } });
  docker.run("caddy", "caddy:2", {
    network: ["edge", "inner"],
    env: ["XDG_CONFIG_HOME=/own"],
    files: { "/own/caddy/autosave.json": saved },
  });
  docker.run("app", "my/app", { network: "inner" });
  expect(await rows()).toEqual(["https://app.example.com > app:3000 > app > forwarded authentication"]);
});

test.each([
  ["nginx", {}, "no file /etc/nginx/nginx.conf"],
  ["nginx", { "/etc/nginx/nginx.conf": "http { a 'plain-words" }, "nginx.conf:1"],
  ["nginx", { "/etc/nginx/nginx.conf": { link: "nginx.conf" } }, "too many links"],
  ["nginx", { "/etc/nginx/nginx.conf": "http { server { listen 8080; } }" }, "no rules of nginx for that port"],
  ["caddy", { "/config/caddy/autosave.json": '{"plain-words' }, "not a configuration of Caddy"],
  ["traefik", { "/etc/traefik/traefik.yml": "a: [plain-words" }, "not plain YAML"],
  ["haproxy", {}, "reads only"],
])("%s with %j has an unknown target", async (image, files, reason) => {
  const guard = { rules: [{ audience: "internet", sensitive: "database", deny: true }] };
  const { agent, docker, write } = await withDocker(guard, viaPort("app"));
  docker.run("front", image, { ports: PUBLISHED, files });
  const { items } = await agent.call("exposure_map", { system: "tunnel" });
  expect(items).toMatchObject([
    { container: "front", protection: "unknown", targetUnknown: expect.stringContaining(reason) },
  ]);
  expect((await agent.call("exposure_trace", { url: "https://app.example.com" })).hops).toContainEqual(
    expect.objectContaining({ detail: expect.stringContaining(reason) }),
  );
  const { error } = await write("tunnel_route_add", { tunnel: "home", ...rule("new.example.com", `localhost:${WEB}`) });
  expect(error.code).toBe("approval_pending");
  expect(agent.seen).not.toContain("plain-words");
});

test("a name that is too long for a tar header is read from the header before it", () => {
  const instance = newInstance();
  const name = `sites/${"ü".repeat(80)}.conf`;
  instance.write(name, "text");
  const entries = tarEntries(execFileSync("tar", ["--format=pax", "-cf", "-", name], { cwd: instance.dir }));
  expect(entries.map((entry) => [entry.name.normalize(), entry.bytes.toString()])).toContainEqual([name, "text"]);
});

test("a container that has the gateway's port gets the requests for it", async () => {
  const { instance, docker, gateway, rows } = await withDocker();
  const ingress = [rule("app.example.com", `localhost:${gateway}`), { service: "http_status:404" }];
  instance.write("config.yml", JSON.stringify({ tunnel: "home", ingress }));
  const files = { ...MAIN, "/etc/nginx/sites/a.conf": site("app", to("nas:80")) };
  docker.run("front", "nginx", { ports: [`${gateway}:80`], files });
  expect(await rows()).toEqual(["https://app.example.com > nas:80 >  > none"]);
});

test("a site that leads back to itself opens no other site", async () => {
  const { agent, docker } = await withDocker();
  const loop = "server { listen 80; proxy_set_header Host $host; location / { proxy_pass http://127.0.0.1:80; } }";
  docker.run("front", "nginx", { files: { ...MAIN, "/etc/nginx/sites/a.conf": loop + site("app", to("nas:80")) } });
  expect((await agent.call("exposure_map")).items.map(({ entry }) => entry)).toEqual(["http://app.example.com:80/"]);
});

test.each([
  [{ ...MAIN, "/etc/nginx/sites/a.conf": site("app", to("nas:80")) }, "nas:80 >  > none"],
  [{}, "unknown > front > unknown"],
])("a proxy in another container's network is reached at that one's ports, case %#", async (files, end) => {
  const { docker, rows } = await withDocker({}, viaPort("app"));
  const vpn = docker.run("vpn", "qmcgaw/gluetun", { ports: PUBLISHED });
  docker.run("front", "nginx", { network: `container:${vpn}`, files });
  expect(await rows()).toEqual([`https://app.example.com > ${end}`]);
});
