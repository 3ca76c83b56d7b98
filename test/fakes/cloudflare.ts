import { randomBytes, randomUUID } from "node:crypto";
import { fakeApi, type FakeReply, type FakeRequest, listen } from "../support/network.js";
import { FakeAccess } from "./cloudflare-access.js";

const hexId = () => randomBytes(16).toString("hex");
const ok = (result: unknown, more = {}): FakeReply => ({
  json: { success: true, errors: [], messages: [], result, ...more },
});

export function refuse(status: number, code: number, message: string): FakeReply {
  return { status, json: { success: false, errors: [{ code, message }], messages: [], result: null } };
}

function ingressFault(ingress: any): string | undefined {
  if (!Array.isArray(ingress) || ingress.length === 0) return "The config file doesn't contain any ingress rules";
  for (const [index, { hostname = "", path = "", service, originRequest = {} }] of ingress.entries()) {
    const catchAll = ["", "*"].includes(hostname) && path === "";
    if (catchAll !== (index === ingress.length - 1)) return "Only the last ingress rule must match all URLs";
    if (hostname.includes(":") || hostname.lastIndexOf("*") > 0) return `Bad hostname ${hostname}`;
    if (!/^(\w+:\/\/[^/]+|unix(\+tls)?:.+|http_status:\d{3}|hello_world|bastion|socks-proxy)$/.test(service)) {
      return `${service} is an invalid address`;
    }
    const timeouts = Object.entries(originRequest).filter(([key]) => /Timeout$|^tcpKeepAlive$/.test(key));
    if (timeouts.some(([, value]) => !Number.isInteger(value))) return "Durations must be whole seconds";
  }
  return undefined;
}

/** Cloudflare's API for one account: tunnels, their configuration and connectors, zones, DNS and private routes. */
export class FakeCloudflare {
  accountId = `a${hexId().slice(1)}`;
  apiToken = `cf-${hexId()}`;
  /** The token is an account's, so a user's path does not know it. */
  tokenExpiresOn?: string;
  url = "";
  requests: FakeRequest[] = [];
  tunnels: any[] = [];
  zones: { id: string; name: string }[] = [];
  records: any[] = [];
  networks: any[] = [];
  access = new FakeAccess();
  virtualNetworks = [{ id: randomUUID(), name: "default", is_default_network: true }];
  /** The most items of a page, whatever is asked for. */
  pageSize = 50;
  /** The API's document allows a configuration without rules; cloudflared's validation, whose words it uses, does not. */
  takesNoRules = false;
  /** With which a tunnel that has no configuration yet is refused. Clients report both 404 and 400. */
  noConfigurationStatus = 404;
  /** Answers in the fake's place. `answer` carries the request out, so a reply can be lost after the fact. */
  intercept?: (request: FakeRequest, answer: () => FakeReply) => FakeReply | undefined;
  close = async () => {};

  async start() {
    const handler = (request: FakeRequest) =>
      this.intercept?.(request, () => this.#answer(request)) ?? this.#answer(request);
    const { url, close } = await listen(fakeApi(handler, this.requests));
    this.url = `${url}/client/v4`;
    this.close = close;
    return this;
  }

  /** An entry for `tunnels:` in netwright.yaml. */
  settings(tunnel?: { id: string }) {
    return {
      provider: "cloudflare",
      accountId: this.accountId,
      tunnelId: tunnel?.id,
      apiToken: this.apiToken,
      apiUrl: this.url,
    };
  }

  addZone(name: string) {
    this.zones.push({ id: hexId(), name });
    return this.zones.at(-1);
  }

  addRecord(record: { name: string; type: string; content: string; [more: string]: unknown }, zoneId?: string) {
    const zone_id = zoneId ?? this.zones.findLast(({ name }) => `.${record.name}`.endsWith(`.${name}`)).id;
    this.records.push({ proxied: false, ttl: 1, comment: null, tags: [], ...record, id: hexId(), zone_id });
    return this.records.at(-1);
  }

  addTunnel(name: string, config: object | null = null, source = "cloudflare") {
    const [id, secret] = [randomUUID(), randomBytes(32).toString("base64")];
    const token = Buffer.from(JSON.stringify({ a: this.accountId, t: id, s: secret })).toString("base64");
    this.tunnels.push({
      id,
      name,
      secret,
      token,
      config,
      source,
      version: config ? 1 : 0,
      connectors: [],
      deleted: false,
    });
    return this.tunnels.at(-1);
  }

  /** A connector follows the configuration unless `configVersion` pins it. */
  addConnector(tunnel: any, { connections = 4, configVersion }: { connections?: number; configVersion?: number } = {}) {
    const conns = Array.from({ length: connections }, (_, index) => ({
      colo_name: `ams0${index}`,
      is_pending_reconnect: false,
    }));
    tunnel.connectors.push({
      id: randomUUID(),
      version: "2026.8.2",
      run_at: new Date().toISOString(),
      conns,
      config_version: configVersion,
    });
  }

  /** All that a change could leave behind, without ids and versions. */
  snapshot() {
    const sorted = (rows: object[]) => rows.map((row) => JSON.stringify({ ...row, id: undefined })).toSorted();
    return structuredClone({
      tunnels: this.tunnels
        .filter(({ deleted }) => !deleted)
        .map(({ name, config }) => ({ name, config: this.access.withNamedTags(config) })),
      records: sorted(
        this.records.map(({ name, type, content, proxied, comment, zone_id }) => ({
          name,
          type,
          content,
          proxied,
          comment,
          zone_id,
        })),
      ),
      access: this.access.snapshot(),
      networks: sorted(this.networks.map(({ network, tunnel_id, comment }) => ({ network, tunnel_id, comment }))),
    });
  }

  #page(rows: unknown[], { query }: FakeRequest, withPages = false): FakeReply {
    const [page, size] = [Number(query.get("page") ?? 1), Math.min(Number(query.get("per_page") ?? 20), this.pageSize)];
    const result = rows.slice((page - 1) * size, page * size);
    const total_pages = withPages ? Math.ceil(rows.length / size) : undefined;
    return ok(result, {
      result_info: { page, per_page: size, count: result.length, total_count: rows.length, total_pages },
    });
  }

  #answer(request: FakeRequest): FakeReply {
    if (request.headers.authorization !== `Bearer ${this.apiToken}`) return refuse(403, 10_000, "Authentication error");
    const [, scope, owner, family, ...rest] = request.path.replace(/^\/client\/v4/, "").split("/");
    if (scope === "zones" && owner === undefined) {
      return Number(request.query.get("per_page")) > 50
        ? refuse(400, 1001, "per_page must be at most 50")
        : this.#page(
            (request.query.get("account.id") ?? this.accountId) === this.accountId ? this.zones : [],
            request,
            true,
          );
    }
    if (scope === "zones" && family === "dns_records" && this.zones.some(({ id }) => id === owner))
      return this.#dns(request, owner, rest[0]);
    if (scope === "accounts" && owner !== this.accountId) return refuse(403, 10_000, "Authentication error");
    if (family === "tokens" && rest[0] === "verify")
      return ok({ id: hexId(), status: "active", expires_on: this.tokenExpiresOn });
    if (scope === "user") return refuse(401, 1000, "Invalid API Token");
    if (family === "cfd_tunnel")
      return rest.length > 0 ? this.#tunnel(request, rest[0], rest[1]) : this.#tunnelList(request);
    if (family === "access") {
      const { status, message, result } = this.access.answer(request, rest[0], rest[1], this.zones);
      if (status) return refuse(status, 12_130, message);
      return Array.isArray(result) ? this.#page(result, request, true) : ok(result);
    }
    if (family === "teamnet" && rest[0] === "virtual_networks") return ok(this.virtualNetworks);
    if (family === "teamnet" && rest[0] === "routes" && rest.length <= 2) return this.#routes(request, rest[1]);
    return refuse(404, 7003, "No route for that URI");
  }

  #shown({ id, name, source, connectors, deleted }: any) {
    const status = connectors.length > 0 ? "healthy" : "inactive";
    const created_at = "2026-01-01T00:00:00Z";
    return {
      id,
      name,
      status,
      created_at,
      deleted_at: deleted ? created_at : null,
      config_src: source,
    };
  }

  #tunnelList(request: FakeRequest): FakeReply {
    const { method, query, json } = request;
    if (method === "GET") {
      // A token that is limited to some tunnels is not shown the others.
      const named = this.tunnels.filter(({ name, hidden }) => !hidden && name === (query.get("name") ?? name));
      const rows = named.filter(({ deleted }) => String(deleted) === (query.get("is_deleted") ?? String(deleted)));
      return this.#page(
        rows.map((tunnel) => this.#shown(tunnel)),
        request,
      );
    }
    if (this.tunnels.some(({ name, deleted }) => name === json.name && !deleted))
      return refuse(409, 1013, "You already have a tunnel with this name");
    const tunnel = this.addTunnel(json.name, null, json.config_src ?? "local");
    const credentials_file = { AccountTag: this.accountId, TunnelID: tunnel.id, TunnelSecret: tunnel.secret };
    return ok({ ...this.#shown(tunnel), token: tunnel.token, credentials_file });
  }

  #tunnel({ method, json }: FakeRequest, id: string, part?: string): FakeReply {
    const tunnel = this.tunnels.find((each) => each.id === id && !each.deleted);
    if (!tunnel) return refuse(404, 1003, "Tunnel not found");
    if (part === "token") return ok(tunnel.token);
    if (part === "connections")
      return ok(tunnel.connectors.map((each) => ({ ...each, config_version: each.config_version ?? tunnel.version })));
    if (part === "configurations") {
      if (method === "GET" && tunnel.version === 0)
        return refuse(this.noConfigurationStatus, 1055, "Configuration for tunnel not found");
      if (method === "PUT") {
        const ingress = json?.config?.ingress;
        const fault = this.takesNoRules && ingress === undefined ? undefined : ingressFault(ingress);
        if (fault) return refuse(400, 1056, `Bad Configuration: Validation failed: ${fault}`);
        Object.assign(tunnel, { config: json.config, source: "cloudflare", version: tunnel.version + 1 });
      }
      return ok({
        tunnel_id: id,
        version: tunnel.version,
        config: structuredClone(tunnel.config),
        source: tunnel.source,
      });
    }
    if (method === "DELETE") {
      if (tunnel.connectors.length > 0)
        return refuse(400, 1022, "Cannot delete tunnel because it has active connections");
      if (this.networks.some(({ tunnel_id }) => tunnel_id === id))
        return refuse(400, 1023, "Cannot delete tunnel because it has private network routes");
      tunnel.deleted = true;
    }
    return ok(this.#shown(tunnel));
  }

  #dns(request: FakeRequest, zoneId: string, id?: string): FakeReply {
    const { method, query, json } = request;
    const own = this.records.filter(({ zone_id }) => zone_id === zoneId);
    if (id !== undefined) {
      const record = own.find((each) => each.id === id);
      if (!record) return refuse(404, 81_044, "Record does not exist.");
      if (method === "DELETE") this.records.splice(this.records.indexOf(record), 1);
      if (method !== "PUT") return ok({ id });
      // A PUT replaces the record whole.
      return ok(Object.assign(record, { comment: null, tags: [], settings: {} }, json));
    }
    if (method === "GET") {
      return this.#page(
        own.filter((record) => ["name", "type"].every((key) => record[key] === (query.get(key) ?? record[key]))),
        request,
        true,
      );
    }
    if (own.some(({ name, type }) => name === json.name && ["A", "AAAA", "CNAME"].includes(type))) {
      return refuse(400, 81_053, "An A, AAAA, or CNAME record with that host already exists.");
    }
    return ok(this.addRecord(json, zoneId));
  }

  #routes(request: FakeRequest, id?: string): FakeReply {
    const { method, query, json } = request;
    if (id !== undefined) {
      const route = this.networks.find((each) => each.id === id);
      if (!route) return refuse(404, 1018, "Route not found");
      if (method === "DELETE") this.networks.splice(this.networks.indexOf(route), 1);
      return ok(Object.assign(route, json));
    }
    if (method === "GET") {
      const fits = (route) =>
        ["tunnel_id", "virtual_network_id"].every((key) => route[key] === (query.get(key) ?? route[key]));
      return this.#page(this.networks.filter(fits), request);
    }
    const virtual = this.virtualNetworks.find(({ id }) => id === json.virtual_network_id) ?? this.virtualNetworks[0];
    if (
      this.networks.some(
        ({ network, virtual_network_id }) => network === json.network && virtual_network_id === virtual.id,
      )
    ) {
      return refuse(409, 1014, "You already have a route defined for this exact IP subnet");
    }
    this.networks.push({
      ...json,
      id: randomUUID(),
      virtual_network_id: virtual.id,
      virtual_network_name: virtual.name,
    });
    return ok(this.networks.at(-1));
  }
}

/** An account with the zone example.com and the tunnel `edge`, which has a connector and one route of its owner's. */
export async function startCloudflare() {
  const cloudflare = await new FakeCloudflare().start();
  cloudflare.addZone("example.com");
  const tunnel = cloudflare.addTunnel("edge", {
    ingress: [
      { id: "1", hostname: "wiki.example.com", service: "http://wiki:8080", originRequest: {} },
      { service: "http_status:404" },
    ],
    originRequest: { connectTimeout: 10 },
    "warp-routing": { enabled: true },
  });
  cloudflare.addConnector(tunnel);
  cloudflare.addRecord({
    name: "wiki.example.com",
    type: "CNAME",
    content: `${tunnel.id}.cfargotunnel.com`,
    proxied: true,
  });
  return { cloudflare, tunnel };
}
