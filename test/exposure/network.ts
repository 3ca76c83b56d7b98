import { randomInt } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:net";
import { startConnector } from "../fakes/cloudflared.js";
import { startFrp } from "../fakes/frp.js";
import { startTailscale } from "../fakes/tailscale.js";
import { FakeZiti } from "../fakes/ziti.js";
import { connect } from "../support/agent.js";
import { newInstance } from "../support/instance.js";
import { freePort, listen } from "../support/network.js";

/** Port 5432 on a loopback address of our own, so that no real database is ever probed. Only Linux has those. */
async function listenAsDatabase() {
  const host = process.platform === "linux" ? `127.${randomInt(1, 250)}.${randomInt(250)}.1` : "127.0.0.1";
  const server = createServer((socket) => socket.destroy());
  await once(server.listen(5432, host), "listening");
  return { host, close: () => server.close() };
}

/** A gateway service, a tunnel route to it, an frp proxy to a database, a tailnet and a Ziti service, all working. */
export async function wholeNetwork() {
  const instance = newInstance();
  const [backend, connector, database, tailscale, ziti, frpc] = await Promise.all([
    listen((_request, response) => response.end("hello")),
    startConnector(instance.path("config.yml")),
    listenAsDatabase(),
    startTailscale(),
    FakeZiti.start(),
    startFrp(instance),
  ]);
  for (const server of [backend, connector, database, tailscale, ziti]) instance.beforeRemoval(() => server.close());
  const [httpPort, httpsPort, remotePort] = [await freePort(), await freePort(), await freePort()];
  instance.configure({
    gateway: { httpPort, httpsPort },
    frp: { config: "frpc.toml" },
    tunnels: {
      home: { provider: "cloudflared", config: "config.yml", binary: "./none", restart: connector.settings.restart },
    },
    tailscale: { apiKey: tailscale.apiKey, apiUrl: tailscale.url },
    ziti: ziti.settings,
  });
  instance.write(
    "config.yml",
    `tunnel: home\nmetrics: 127.0.0.1:${connector.port}\ningress:\n  - service: http_status:404\n`,
  );
  instance.beforeRemoval(() => instance.cli("proxy", "stop"));

  const agent = await connect(instance);
  const write = (tool, args = {}) => agent.call(tool, { ...args, confirm: true });
  await write("proxy_start");
  const service = await write("add_service", { host: "shop.test", port: backend.port });
  const route = await write("tunnel_route_add", {
    tunnel: "home",
    hostname: "shop.example.com",
    path: "/api",
    service: `http://localhost:${httpPort}`,
    originRequest: { httpHostHeader: "shop.test" },
    ttl: "1h",
  });
  await write("frp_proxy_add", { name: "db", type: "tcp", localIP: database.host, localPort: 5432, remotePort });
  await write("ziti_service_publish", {
    name: "wiki",
    intercept: "wiki.ziti:80",
    target: "localhost:8081",
    dial: ["#staff"],
    bind: ["#servers"],
  });
  ziti.addRouter("east");
  ziti.host("wiki", "east");
  return {
    instance,
    agent,
    write,
    service,
    route,
    backend,
    connector,
    database,
    tailscale,
    ziti,
    frpc,
    httpPort,
    remotePort,
  };
}
