// Seeded sites for test/real/probe.test.ts. Each is one frp proxy, with what stands behind it in nginx or Caddy.

import fc from "fast-check";

export const PORTS = { nginx: 8181, nginxTls: 8143, nginxProxied: 8182, caddy: 8282, caddyAdmin: 2919, vite: 5173 };
const APPS = {
  good: 9101,
  badGateway: 9102,
  crashing: 9103,
  looping: 9104,
  hangingUp: 9105,
  strict: 9106,
  lax: 9107,
  dead: 9199,
};

export const APP_SERVERS = `
  const serve = (port, handler) => require("node:http").createServer(handler).listen(port, "127.0.0.1");
  serve(${APPS.good}, (_, response) => response.end("hello"));
  serve(${APPS.badGateway}, (_, response) => response.writeHead(502).end());
  serve(${APPS.crashing}, (_, response) => response.writeHead(500).end());
  serve(${APPS.looping}, ({ url }, response) => response.writeHead(302, { location: url === "/" ? "/next" : "/" }).end());
  serve(${APPS.hangingUp}, ({ socket }) => socket.destroy());
  serve(${APPS.strict}, ({ headers }, response) => response.writeHead(headers.authorization ? 200 : 401).end());
  serve(${APPS.lax}, (_, response) => response.end());
  setTimeout(() => console.log("up"));`;

export const [USER, PASSWORD] = ["staff", "plain-words"];
/** bcrypt of the password, at the lowest cost. */
const HASH = "$2b$04$VfVe2Mlu.cAjbkhgmv/.0.71sHu5ZxUzW8j.rUzohPo84DrTFxXty";
const BASIC = "auth_basic staff; auth_basic_user_file users;";

interface Parts {
  proxy: object;
  nginx?: string;
  caddy?: string;
}

export interface Site extends Parts {
  host: string;
  way: string;
  /** Words that the trace's summary must have. Set for a site that is broken. */
  cause?: string;
}

const direct = (localPort: number, more = {}): Parts => ({ proxy: { type: "http", localPort, ...more } });
const pass = (port: number) => `proxy_pass http://127.0.0.1:${port};`;
const askAt = (port: number) => `auth_request /sso; location = /sso { internal; ${pass(port)} }`;

function nginx(host: string, port: number, extra = "", listen = `${PORTS.nginx}`): Parts {
  const server = `server { listen 127.0.0.1:${listen}; server_name ${host}; ${extra} location / { ${pass(port)} } }`;
  return { ...direct(Number.parseInt(listen)), nginx: server };
}

function secure(host: string, port: number, certificate = "good", extra = ""): Parts {
  const files = `ssl_certificate ${certificate}.crt; ssl_certificate_key ${certificate}.key; ${extra}`;
  return { ...nginx(host, port, files, `${PORTS.nginxTls} ssl`), proxy: { type: "https", localPort: PORTS.nginxTls } };
}

function caddy(host: string, port: number, extra = ""): Parts {
  const site = `http://${host}:${PORTS.caddy} {\n bind 127.0.0.1\n${extra}\n reverse_proxy 127.0.0.1:${port}\n}`;
  return { ...direct(PORTS.caddy), caddy: site };
}

const withProxy = (parts: Parts, more: object): Parts => ({ ...parts, proxy: { ...parts.proxy, ...more } });
const PROXIED = { transport: { proxyProtocolVersion: "v2" } };
const FRONTS = [(_host: string, port: number) => direct(port), nginx, secure, caddy];

/** `front` is one of the ways to a port, drawn for the site. */
type Recipe = (host: string, front: (host: string, port: number) => Parts) => Parts;

const WORKING: Record<string, Recipe> = {
  open: (host, front) => front(host, APPS.good),
  "Vite with its own Host": () => direct(PORTS.vite, { hostHeaderRewrite: "localhost" }),
  "Vite behind nginx": (host) => nginx(host, PORTS.vite),
  "PROXY protocol on both sides": (host) =>
    withProxy(nginx(host, APPS.good, "", `${PORTS.nginxProxied} proxy_protocol`), PROXIED),
  "frp's password": () => direct(APPS.good, { httpUser: USER, httpPassword: PASSWORD }),
  "nginx's password": (host) => secure(host, APPS.good, "good", BASIC),
  "Caddy's password": (host) => caddy(host, APPS.good, ` basicauth {\n ${USER} ${HASH}\n }`),
  "a check that holds": (host) => nginx(host, APPS.good, askAt(APPS.strict)),
  "a check that lets all in": (host) => nginx(host, APPS.good, askAt(APPS.lax)),
  "Caddy's check that lets all in": (host) =>
    caddy(host, APPS.good, ` forward_auth 127.0.0.1:${APPS.lax} {\n uri /sso\n }`),
  "a check without a location": (host) => nginx(host, APPS.good, "auth_request /sso;"),
  "a password that the connector is spared": (host) =>
    nginx(host, APPS.good, `satisfy any; allow 127.0.0.1; deny all; ${BASIC}`),
};

const BROKEN: Record<string, [cause: string, Recipe]> = {
  "502": ["answers 502", (host, front) => front(host, APPS.badGateway)],
  "500": ["answers 500", (host, front) => front(host, APPS.crashing)],
  "no backend": ["Nothing listens", (host, front) => front(host, APPS.dead)],
  "no backend behind a password": ["Nothing listens", (host) => nginx(host, APPS.dead, BASIC)],
  "a backend that hangs up": ["without an answer", (host, front) => front(host, APPS.hangingUp)],
  "the app's redirect loop": ["redirect loop", (host, front) => front(host, APPS.looping)],
  "nginx's redirect loop": ["redirect loop", (host) => nginx(host, APPS.good, "return 301 http://$host$request_uri;")],
  "an expired certificate": ["expired on", (host) => secure(host, APPS.good, "expired")],
  "another name's certificate": ["and not for", (host) => secure(host, APPS.good, "other")],
  "an untrusted certificate": ["self-signed", (host) => secure(host, APPS.good, "untrusted")],
  "a refused handshake": ["ends the handshake", (host) => secure(host, APPS.good, "good", "ssl_reject_handshake on;")],
  "an unexpected PROXY header": ["sends the PROXY protocol", (host) => withProxy(nginx(host, APPS.good), PROXIED)],
  "a missing PROXY header": [
    "expects the PROXY",
    (host) => nginx(host, APPS.good, "", `${PORTS.nginxProxied} proxy_protocol`),
  ],
  "a Host that Vite refuses": ["allowedHosts", () => direct(PORTS.vite)],
  "the same behind Caddy": ["allowedHosts", (host) => caddy(host, PORTS.vite)],
  "an address list": ["address", (host) => nginx(host, APPS.good, "allow 192.168.0.0/16; deny all;")],
  "plain HTTP to a TLS port": ["plain HTTP", (host) => withProxy(secure(host, APPS.good), { type: "http" })],
  "TLS to a plain port": ["TLS", () => direct(APPS.good, { type: "https" })],
  "a name that nginx lacks": ["444", () => direct(PORTS.nginx)],
};

/** Every other site is broken, and each way comes up at least once. */
export function seededSites(count: number, seed: number): Site[] {
  const draws = fc.sample(fc.tuple(fc.nat(), fc.constantFrom(...FRONTS)), { numRuns: count, seed, unbiased: true });
  return draws.map(([drawn, front], index) => {
    const host = `s${index}.sites.test`;
    const ways = Object.keys(index % 2 === 0 ? WORKING : BROKEN);
    const way = ways[Math.floor(index / 2)] ?? ways[drawn % ways.length];
    const [cause, recipe] = index % 2 === 0 ? [undefined, WORKING[way]] : BROKEN[way];
    return { host, way, cause, ...recipe(host, front) };
  });
}
