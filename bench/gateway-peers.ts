import { join } from "node:path";
import { stringify } from "yaml";
import { Instance } from "../src/instance/instance.js";
import { ensureAuthority, issueLeaf } from "../src/systems/proxy/authority.js";
import { caddyPackage, startCaddy } from "../test/real/support/caddy.js";
import { condaPackage, debianPackage, npmPackage } from "../test/real/support/packages.js";
import { startServer } from "../test/real/support/process.js";
import { visit } from "../test/share/setup.js";
import { TestInstance } from "../test/support/instance.js";
import { freePort } from "../test/support/network.js";
import { benchGateway } from "./gateway-rig.js";

export const HOST = "s9.test";

/** nginx as one process, which is then its only worker. */
async function startNginx(files: TestInstance, name: string, port: number, http: string) {
  const nginx = await debianPackage("nginx", "1.22.1");
  const folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((use) => `${use}_temp_path ${files.dir};`);
  files.write(
    `${name}.conf`,
    `daemon off; master_process off; pid ${name}.pid; events {}
     http { ${folders.join(" ")} keepalive_requests 10000000; ${http} }`,
  );
  const args = ["-p", files.dir, "-c", `${name}.conf`, "-e", "stderr"];
  return startServer(nginx.bin("nginx"), args, { env: nginx.env, ready: port });
}

/** Undefined without micromamba, which fetches it. */
async function startTraefik(files: TestInstance, port: number, backendPort: number) {
  const traefik = await condaPackage("micromamba", "traefik", "3.7.1").catch(() => undefined);
  if (!traefik) return undefined;
  const services = { app: { loadBalancer: { servers: [{ url: `http://127.0.0.1:${backendPort}` }] } } };
  files.write(
    "routes.yml",
    stringify({ http: { routers: { app: { rule: `Host(\`${HOST}\`)`, service: "app" } }, services } }),
  );
  const flags = [
    "--global.checkNewVersion=false",
    "--global.sendAnonymousUsage=false",
    `--entryPoints.web.address=127.0.0.1:${port}`,
    "--providers.file.filename=routes.yml",
    "--accessLog.filePath=traefik.log",
    "--accessLog.bufferingSize=100",
  ];
  const ready = async () => (await visit(`http://127.0.0.1:${port}/items`, { host: HOST })).status === 200;
  return startServer(traefik.bin("traefik"), flags, { cwd: files.dir, ready });
}

/** Its proxy alone, since its command edits the hosts file. It has no access log. Later releases need Node 24. */
async function startPortless(port: number, backendPort: number) {
  const { root } = await npmPackage("portless", "0.13.0");
  const script = `import { createProxyServer } from "portless";
    const routes = [{ hostname: "${HOST}", port: ${backendPort} }];
    createProxyServer({ getRoutes: () => routes, proxyPort: ${port} }).listen(${port}, "127.0.0.1");`;
  return startServer(process.execPath, ["--input-type=module", "-e", script], { cwd: root, ready: port });
}

function startRelay(files: TestInstance, port: number, backendPort: number) {
  const args = [join(import.meta.dirname, "bare-relay.mjs"), String(port), String(backendPort)];
  return startServer(process.execPath, args, { cwd: files.dir, ready: port });
}

/** An nginx backend, and in front of it the gateway and its peers. Those that have an access log write it to a file. */
export async function startPeers(cleanUps: (() => unknown)[]) {
  const files = new TestInstance();
  cleanUps.unshift(() => files.remove());
  files.write("www/100k", "x".repeat(100 * 1024));
  const leaf = await issueLeaf(await ensureAuthority(new Instance(files.dir, {}, { data: {}, lineOf: () => 1 })), [
    HOST,
  ]);
  files.write("leaf.pem", leaf.cert);
  files.write("leaf.key", leaf.key);
  const ports = async () => ({ port: await freePort(), httpsPort: await freePort() });
  const [backendPort, nginxPorts, caddyPorts] = [await freePort(), await ports(), await ports()];

  const site = `listen 127.0.0.1:${backendPort}; root www; location /items { return 200 hello; }`;
  const backend = await startNginx(files, "backend", backendPort, `access_log off; sendfile on; server { ${site} }`);
  cleanUps.unshift(backend.stop);

  const nginx = await startNginx(
    files,
    "proxy",
    nginxPorts.port,
    `access_log access.log;
     upstream backend { server 127.0.0.1:${backendPort}; keepalive 64; keepalive_requests 10000000; }
     server {
       listen 127.0.0.1:${nginxPorts.port}; listen 127.0.0.1:${nginxPorts.httpsPort} ssl http2;
       ssl_certificate leaf.pem; ssl_certificate_key leaf.key; ssl_protocols TLSv1.3;
       location / {
         proxy_pass http://backend; proxy_http_version 1.1; proxy_max_temp_file_size 0;
         proxy_set_header Connection ""; proxy_set_header Host $host;
         proxy_set_header X-Forwarded-For $remote_addr; proxy_set_header X-Forwarded-Proto $scheme;
       }
     }`,
  );
  cleanUps.unshift(nginx.stop);

  const transport = { protocol: "http", keep_alive: { max_idle_conns_per_host: 64 } };
  const handle = [{ handler: "reverse_proxy", upstreams: [{ dial: `127.0.0.1:${backendPort}` }], transport }];
  const server = (port) => ({
    listen: [`127.0.0.1:${port}`],
    automatic_https: { disable: true },
    protocols: ["h1", "h2"],
    logs: {},
    routes: [{ match: [{ host: [HOST] }], handle }],
  });
  const servers = {
    plain: server(caddyPorts.port),
    secure: { ...server(caddyPorts.httpsPort), tls_connection_policies: [{}] },
  };
  const access = { include: ["http.log.access"], writer: { output: "file", filename: "access.log", roll_gzip: false } };
  const caddy = await startCaddy(await caddyPackage(), {
    logging: { logs: { default: { exclude: ["http.log.access"] }, access } },
    apps: { http: { servers }, tls: { certificates: { load_pem: [{ certificate: leaf.cert, key: leaf.key }] } } },
  });
  cleanUps.unshift(caddy.stop);

  const plainOnly = {};
  const starts = {
    "a bare relay": (port) => startRelay(files, port, backendPort),
    Traefik: (port) => startTraefik(files, port, backendPort),
    portless: (port) => startPortless(port, backendPort),
  };
  for (const [name, start] of Object.entries(starts)) {
    const port = await freePort();
    const peer = await start(port);
    if (!peer) continue;
    cleanUps.unshift(peer.stop);
    plainOnly[name] = { pid: peer.pid, port };
  }

  const gateway = await benchGateway(10, backendPort);
  cleanUps.unshift(() => gateway.instance.remove());
  return { gateway, nginx: { pid: nginx.pid, ...nginxPorts }, Caddy: { pid: caddy.pid, ...caddyPorts }, ...plainOnly };
}
