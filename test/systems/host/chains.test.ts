import { expect, onTestFinished, test } from "vitest";
import { DB, networkOfFiles, WEB } from "../../exposure/setup.js";
import { fakeNginx } from "../../fakes/nginx.js";
import { FakeProc } from "../../fakes/proc.js";
import { fakeApi, freePort, listen } from "../../support/network.js";

const [NGINX, CADDY] = [await freePort(), await freePort()];
const rule = (hostname, port = NGINX) => ({ hostname, service: `http://localhost:${port}` });
const to = (port, path = "") => `proxy_pass http://127.0.0.1:${port}${path};`;

async function machine(guard = {}, ingress = []) {
  const network = await networkOfFiles(guard, () => ({ ingress }));
  const { instance, gateway } = network;
  const nginx = fakeNginx(
    instance,
    `server { listen 127.0.0.1:${NGINX} default_server; return 444; }
    server { listen 127.0.0.1:${NGINX}; server_name app.example.com;
      location = / { ${to(WEB)} }
      location / { return 404; }
      location /cache { ${to(DB)} }
      location /admin { auth_basic x; auth_basic_user_file users; ${to(WEB)} }
      location /inner/ { proxy_set_header Host $host; ${to(CADDY, "/")} }
      location /dev { proxy_set_header Host dev.test; ${to(gateway)} } }
    server { listen 127.0.0.1:${NGINX}; server_name ~^odd[0-9]\\.example\\.com$;
      location / { if ($http_x_key = plain-words) { ${to(DB)} } }
      location /moved { rewrite ^/moved(.*) /$1 break; ${to(CADDY)} } }`,
  );
  const upstream = { handler: "reverse_proxy", upstreams: [{ dial: `localhost:${DB}` }] };
  const routes = [{ match: [{ host: ["*.example.com"], path: ["/v1/*"] }], handle: [upstream] }];
  const servers = { a: { listen: [`127.0.0.1:${CADDY}`], automatic_https: { disable: true }, routes } };
  const requests = [];
  const caddy = await listen(fakeApi(() => ({ json: { apps: { http: { servers } } } }), requests));
  onTestFinished(caddy.close);
  const host = { nginx, caddy: { admin: `127.0.0.1:${caddy.port}` } };
  instance.configure(`${instance.read("netwright.yaml")}host: ${JSON.stringify(host)}\n`);
  new FakeProc(instance)
    .run("nginx", [`tcp://127.0.0.1:${NGINX}`])
    .run("caddy", [`tcp://127.0.0.1:${CADDY}`])
    .run("redis-server", [`tcp://127.0.0.1:${DB}`]);
  return { ...network, caddy, requests };
}

const text = ({ entry, hops, target, protection }) => [entry, ...hops.slice(1), target, protection].join(" > ");

test("the map follows a tunnel through nginx and Caddy, and ends as unknown at what it cannot evaluate", async () => {
  const ingress = [rule("app.example.com"), rule("odd1.example.com"), rule("a.b.example.com", CADDY)];
  const { agent, requests } = await machine({}, ingress);
  const { items, findings } = await agent.call("exposure_map", { system: "tunnel" });
  expect(items.map(text)).toEqual([
    `https://app.example.com > nginx app.example.com (this path only) > 127.0.0.1:${WEB} > none`,
    `https://app.example.com/inner/v1 > nginx app.example.com/inner/ > Caddy *.example.com/v1/ > localhost:${DB} > none`,
    `https://app.example.com/cache > nginx app.example.com/cache > 127.0.0.1:${DB} > none`,
    `https://app.example.com/admin > nginx app.example.com/admin > 127.0.0.1:${WEB} > password`,
    expect.stringMatching(/^https:\/\/odd1.example.com\/moved > .* > unknown > unknown$/),
    expect.stringMatching(/^https:\/\/odd1.example.com > .* > unknown > unknown$/),
    `https://a.b.example.com > Caddy listener on 127.0.0.1:${CADDY} > localhost:${CADDY} > none`,
  ]);
  expect(items[5].targetUnknown).toBe('netwright cannot evaluate the "if" at /etc/nginx/nginx.conf:12');
  expect(findings.filter(({ severity }) => severity === "high").map(({ entry }) => entry)).toEqual([
    "https://app.example.com/inner/v1",
    "https://app.example.com/cache",
  ]);
  expect(agent.seen).not.toContain("plain-words");
  expect(new Set(requests.map(({ method }) => method))).toEqual(new Set(["GET"]));
});

test("a trace passes each proxy, and names the program at its end", async () => {
  const { agent } = await machine({}, [rule("app.example.com")]);
  const trace = async (url) => (await agent.call("exposure_trace", { url })).hops;
  const hops = await trace("https://app.example.com/inner/V1/x");
  expect(hops.filter(({ system }) => system === "host")).toMatchObject([
    { hop: "proxy", status: "ok" },
    { hop: "route", detail: expect.stringContaining(`sends it to 127.0.0.1:${CADDY}`) },
    { hop: "proxy", status: "ok" },
    { hop: "route", detail: expect.stringContaining(`sends it to localhost:${DB}`) },
    { hop: "backend", program: "redis-server" },
  ]);
  expect((await trace("https://app.example.com/x")).at(-1)).toMatchObject({ hop: "route", status: "broken" });
  expect(await trace(`https://odd2.example.com:${NGINX}/`)).toContainEqual(
    expect.objectContaining({ hop: "proxy", status: "broken", fix: "Use http:// for that port." }),
  );
  expect(await trace(`http://odd2.example.com:${NGINX}/`)).toContainEqual(
    expect.objectContaining({ hop: "route", status: "unknown" }),
  );
  expect((await trace(`tcp://localhost:${DB}`)).at(-1).program).toBe("redis-server");
});

test("a change is judged by what lies behind nginx, and by what lies in front of the gateway", async () => {
  const { plan, write } = await machine();
  const route = { tunnel: "home", ...rule("app.example.com") };
  expect((await plan("tunnel_route_add", route)).risks).toContain(
    `The target 127.0.0.1:${DB} (redis-server) looks like the Redis database.`,
  );
  await write("tunnel_route_add", route);
  expect((await plan("add_service", { host: "dev.test", port: WEB })).exposure.opened).toContainEqual(
    expect.objectContaining({ audience: "internet", entry: "https://app.example.com/dev" }),
  );
});

test("a rule holds through nginx, and a change waits for a person where it cannot be checked", async () => {
  const { instance, agent, caddy, write } = await machine({ rules: [{ audience: "internet", ports: DB, deny: true }] });
  const refusal = async (...args) =>
    (await write("tunnel_route_add", { tunnel: "home", ...rule(...args) })).error?.code;
  expect(await refusal("app.example.com")).toBe("denied");
  expect(await refusal("odd1.example.com")).toBe("approval_pending");
  expect(await refusal("admin.example.com", caddy.port)).toBe("denied");

  instance.write("nginx", "echo 'nginx: [emerg] open() \"/run/nginx.pid\" failed (13: Permission denied)' >&2; exit 1");
  expect(await refusal("new.example.com")).toBe("approval_pending");
  expect(await refusal("new.example.com", CADDY)).toBe("denied");
  expect((await agent.call("exposure_map")).unknown).toEqual([
    { system: "host", reason: expect.stringContaining("sudo") },
  ]);
  expect((await instance.cli("doctor")).stdout).toMatch(/host nginx.*Permission denied/);
});

test("doctor has the same checks of the host as a tool and as a command", async () => {
  const { agent, instance } = await machine();
  const ofHost = ({ items }) => items.filter(({ name }) => name.startsWith("host "));
  const asTool = ofHost(await agent.call("doctor"));
  expect(asTool.map(({ name }) => name)).toEqual(["host sockets", "host nginx", "host caddy"]);
  expect(asTool).toEqual(ofHost(JSON.parse((await instance.cli("doctor", "--json")).stdout)));
});

test("a search finds a program, and what leads to it", async () => {
  const { agent } = await machine({}, [rule("app.example.com")]);
  const { items } = await agent.call("network_search", { text: "redis-server" });
  expect(items).toContainEqual({
    system: "tunnel",
    object: "exposure https://app.example.com/cache",
    field: "program",
    value: "redis-server",
  });
  const byPort = await agent.call("network_search", { text: String(DB) });
  expect(byPort.items.map(({ object }) => object)).toContain(`exposure http://app.example.com:${NGINX}/cache`);
});
