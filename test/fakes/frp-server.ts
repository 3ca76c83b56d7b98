import { createSocket } from "node:dgram";
import { once } from "node:events";
import { request } from "node:http";
import { connect, createServer, type Socket } from "node:net";
import { fakeApi, listen } from "../support/network.js";

export const basicAuth = (user: string, password: string) =>
  `Basic ${Buffer.from(`${user}:${password}`).toString("base64")}`;

/** Relays a loopback port to the one that `route` names. As in frp, closing it leaves its connections open. */
export async function relayTcp(port: number, route: () => number | undefined, stats = { open: 0, in: 0, out: 0 }) {
  const sockets = new Set<Socket>();
  const server = createServer((outer) => {
    const target = route();
    if (!target) return void outer.destroy();
    const inner = connect(target, "127.0.0.1");
    sockets.add(outer);
    stats.open++;
    outer.on("close", () => {
      stats.open--;
      stats.in += outer.bytesRead;
      stats.out += outer.bytesWritten;
    });
    for (const [from, to] of [
      [outer, inner],
      [inner, outer],
    ])
      from
        .on("error", () => to.destroy())
        .on("close", () => to.end())
        .pipe(to);
  });
  await once(server.listen(port, "127.0.0.1"), "listening");
  return {
    port: server.address().port,
    close: () => void server.close(),
    cut: () => sockets.forEach((socket) => socket.destroy()),
  };
}

async function relayUdp(port: number, target: number) {
  const socket = createSocket("udp4");
  let peer;
  socket.on("message", (message, from) => {
    if (from.port !== target) peer = from;
    socket.send(message, from.port === target ? peer.port : target, "127.0.0.1");
  });
  await once(socket.bind(port, "127.0.0.1"), "listening");
  return { port: socket.address().port, close: () => void socket.close(), cut() {} };
}

/** frps: real ports on loopback, an HTTP virtual host, and the dashboard API. Errors are in frps's own words. */
export class FakeFrps {
  readonly user = "dashboard";
  readonly password = "dashboard-password";
  subDomainHost = "";
  proxies = new Map<string, any>();
  /** Without one, any client may log in. */
  token?: string;
  up = true;
  /** Called when frps goes down or comes back. */
  onChange = async () => {};
  /** The backend of each route's idle connections, which outlive a change of its proxy. */
  #pooled = new Map<string, number>();
  #relays = new Set<{ cut(): void }>();
  vhost;
  dashboard;

  static async start() {
    const frps = new FakeFrps();
    frps.vhost = await listen((incoming, response) => frps.#serveHost(incoming, response));
    frps.dashboard = await listen(fakeApi((each) => frps.#answer(each)));
    return frps;
  }

  /** Returns the remote address, as frps reports it. */
  async register(name: string, conf): Promise<string> {
    const stats = this.proxies.get(name)?.stats ?? { open: 0, in: 0, out: 0 };
    const proxy = { conf, online: true, stats, hosts: [], relay: undefined };
    const online = [...this.proxies.values()].filter((other) => other.online && other.conf.type === conf.type);
    if (conf.type === "tcp" || conf.type === "udp") {
      const port = conf.remotePort ?? 0;
      if (online.some((other) => other.relay.port === port)) throw new Error("port already used");
      const opening =
        conf.type === "tcp" ? relayTcp(port, () => conf.localPort, proxy.stats) : relayUdp(port, conf.localPort);
      proxy.relay = await opening.catch(() => Promise.reject(new Error("port unavailable")));
      this.#relays.add(proxy.relay);
    }
    if (conf.subdomain && !this.subDomainHost)
      throw new Error("subdomain is not supported because this feature is not enabled in server");
    proxy.hosts = [
      ...(conf.customDomains ?? []),
      ...(conf.subdomain ? [`${conf.subdomain}.${this.subDomainHost}`] : []),
    ];
    const sameRoute = (other) =>
      String(other.conf.locations) === String(conf.locations) && other.hosts.some((host) => proxy.hosts.includes(host));
    if (online.some(sameRoute)) throw new Error("router config conflict");
    this.proxies.set(name, proxy);
    const addresses = proxy.hosts.flatMap((host) => (conf.locations ?? [""]).map(() => `${host}:${this.vhost.port}`));
    return proxy.relay ? `:${proxy.relay.port}` : addresses.join(",");
  }

  unregister(name: string) {
    const proxy = this.proxies.get(name);
    if (!proxy?.online) return;
    proxy.online = false;
    proxy.relay?.close();
  }

  /** A client has gone, and its connections with it. */
  cutConnections() {
    for (const relay of this.#relays) relay.cut();
    this.#pooled.clear();
  }

  async stop() {
    this.up = false;
    await this.onChange();
  }

  async start() {
    this.up = true;
    await this.onChange();
  }

  /** The local port behind a secret proxy, for a visitor with the right key. */
  admit(name: string, secretKey: string) {
    const proxy = this.proxies.get(name);
    if (!proxy?.online) throw new Error(`custom listener for [${name}] doesn't exist`);
    if (proxy.conf.secretKey !== secretKey) throw new Error(`visitor connection of [${name}] auth failed`);
    return proxy.conf.localPort;
  }

  #serveHost(incoming, response) {
    const host = incoming.headers.host.split(":")[0];
    const [route] = [...this.proxies.values()]
      .filter((each) => each.online && each.conf.type === "http" && each.hosts.includes(host))
      .flatMap(({ conf }) => (conf.locations ?? [""]).map((location) => ({ conf, location })))
      .filter(({ location }) => incoming.url.startsWith(location))
      .toSorted((a, b) => b.location.length - a.location.length);
    if (!route) return void response.writeHead(404).end();
    const { httpUser = "", httpPassword = "", hostHeaderRewrite, localPort } = route.conf;
    if ((httpUser || httpPassword) && incoming.headers.authorization !== basicAuth(httpUser, httpPassword))
      return void response.writeHead(401).end();
    const port = this.#pooled.get(host + route.location) ?? localPort;
    this.#pooled.set(host + route.location, port);
    const headers = { ...incoming.headers, host: hostHeaderRewrite ?? host };
    const forward = request({
      host: "127.0.0.1",
      port,
      path: incoming.url,
      method: incoming.method,
      headers,
    });
    forward.on("response", (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers)));
    incoming.pipe(forward.on("error", () => response.writeHead(404).end()));
  }

  #answer({ path, headers }) {
    if (headers.authorization !== basicAuth(this.user, this.password)) return { status: 401, text: "Unauthorized\n" };
    const all = [...this.proxies];
    const sum = (key: string) => all.reduce((total, [, { stats }]) => total + stats[key], 0);
    if (path === "/api/serverinfo") {
      const totals = { totalTrafficIn: sum("in"), totalTrafficOut: sum("out"), curConns: sum("open") };
      return {
        json: {
          version: "0.70.1",
          vhostHTTPPort: this.vhost.port,
          subdomainHost: this.subDomainHost,
          clientCounts: 1,
          ...totals,
        },
      };
    }
    const type = /^\/api\/proxy\/(\w+)$/.exec(path)?.[1];
    if (!type) return { status: 404, text: "404 page not found\n" };
    const proxies = all
      .filter(([, { conf }]) => conf.type === type)
      .map(([name, { conf, online, stats }]) => ({
        name,
        conf: online ? { ...conf, secretKey: undefined, httpPassword: undefined } : null,
        status: online ? "online" : "offline",
        curConns: stats.open,
        todayTrafficIn: stats.in,
        todayTrafficOut: stats.out,
      }));
    return { json: { proxies } };
  }

  async close() {
    for (const name of this.proxies.keys()) this.unregister(name);
    this.cutConnections();
    await Promise.all([this.vhost.close(), this.dashboard.close()]);
  }
}
