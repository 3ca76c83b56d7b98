import { createHash, randomBytes } from "node:crypto";
import { fakeApi, type FakeReply, type FakeRequest, listen } from "../support/network.js";
import { resourceRoutes } from "./tailscale-resources.js";
import { dispatch, policyData, policyFault, Refusal, refuse, type Routes } from "./tailscale-routing.js";

export const SAMPLE_POLICY = `// The example tailnet.
{
	"groups": {
		// Engineers
		"group:eng": ["bob@example.com"],
	},
	"tagOwners": {
		"tag:web": ["autogroup:admin"],
		"tag:db":  ["autogroup:admin"],
	},
	"hosts": {
		"printer": "192.168.1.9", // second floor
		"nas": "192.168.1.10",
	},
	"grants": [
		// Admins reach everything.
		{"src": ["autogroup:admin"], "dst": ["*"], "ip": ["*"]},
		// Engineers reach the site.
		{"src": ["group:eng"], "dst": ["tag:web"], "ip": ["tcp:443"]},
		{"src": ["tag:web"], "dst": ["tag:db"], "ip": ["tcp:5432"]},
	],
	"futureSetting": {"on": true},
}
`;

export const daysFromNow = (days: number) => new Date(Date.now() + days * 86_400_000).toISOString();

/** Device number `n`, with the fields that Tailscale sends. */
export function fakeDevice(n: number, hostname: string, fields: object = {}): any {
  return {
    id: String(1000 + n),
    nodeId: `n${n}x7Hq2LmCNTRL`,
    name: `${hostname}.example.ts.net`,
    hostname,
    addresses: [`100.64.${n >> 8}.${n & 255}`, `fd7a:115c:a1e0::${n.toString(16)}`],
    user: "alice@example.com",
    os: "linux",
    clientVersion: "1.90.1",
    created: daysFromNow(-200),
    connectedToControl: true,
    expires: daysFromNow(90),
    keyExpiryDisabled: false,
    authorized: true,
    isExternal: false,
    machineKey: `mkey:${"a".repeat(64)}`,
    nodeKey: `nodekey:${"b".repeat(64)}`,
    tailnetLockKey: `nlpub:${"c".repeat(64)}`,
    tailnetLockError: "",
    advertisedRoutes: [],
    enabledRoutes: [],
    ...fields,
  };
}

const isWrite = ({ method, path }: FakeRequest) => method !== "GET" && !/validate|preview|oauth\/token/.test(path);

/** Tailscale's API v2. Every field may be changed while it runs. */
export class FakeTailscale {
  url = "";
  tailnet = "example.com";
  apiKey = `tskey-api-${randomBytes(12).toString("hex")}`;
  oauth = { id: "kClientCNTRL", secret: `tskey-client-${randomBytes(12).toString("hex")}`, lifetime: 3600 };
  tokens = new Set<string>();
  requests: FakeRequest[] = [];
  /** Every secret that it has made. */
  secrets: string[] = [];
  emails: string[] = [];
  /** Sees each request first; a reply that it returns is sent instead. */
  intercept?: (request: FakeRequest) => FakeReply | void | Promise<FakeReply | void>;
  close: () => Promise<void>;

  policy = SAMPLE_POLICY;
  devices = [
    fakeDevice(1, "alice-laptop", { os: "macOS" }),
    fakeDevice(2, "bob-laptop", { user: "bob@example.com" }),
    fakeDevice(3, "web", { tags: ["tag:web"] }),
    fakeDevice(4, "db", { tags: ["tag:db"], advertisedRoutes: ["192.168.1.0/24"] }),
  ];
  users: any[] = [
    { id: "u1", loginName: "alice@example.com", type: "member", role: "owner", status: "active" },
    { id: "u2", loginName: "bob@example.com", type: "member", role: "member", status: "active" },
    { id: "u3", loginName: "carol@example.com", type: "member", role: "member", status: "needs-approval" },
  ];
  dns: any = {
    nameservers: [{ address: "9.9.9.9" }],
    splitDNS: {},
    searchPaths: [],
    preferences: { magicDNS: true, overrideLocalDNS: false },
  };
  settings: any = {
    devicesApprovalOn: false,
    devicesAutoUpdatesOn: true,
    devicesKeyDurationDays: 180,
    usersApprovalOn: true,
    httpsEnabled: false,
  };
  contacts: any = Object.fromEntries(
    ["account", "support", "security"].map((type) => [type, { email: "alice@example.com" }]),
  );
  attributes: Record<string, Record<string, any>> = {};
  auditLog: any[] = [];
  flowLog: any[] = [];
  foreignInvites = new Set<string>();
  keys = new Map<string, any>();
  webhooks = new Map<string, any>();
  integrations = new Map<string, any>();
  apps = new Map<string, any>();
  services = new Map<string, any>();
  hosts = new Map<string, any>();
  userInvites = new Map<string, any>();
  deviceInvites = new Map<string, any>();
  streams = new Map<string, any>();
  lastId = 0;
  #late?: { reply: FakeReply; request?: FakeRequest };

  /** The environment that sets netwright up for it. */
  get env() {
    return { TAILSCALE_API_URL: this.url, TAILSCALE_API_KEY: this.apiKey };
  }

  get etag() {
    return `"${createHash("sha256").update(this.policy).digest("hex")}"`;
  }

  /** The requests that can change something. */
  get writes() {
    return this.requests.filter(isWrite);
  }

  /**
   * Answers the next write, and each repeat of it, with `reply` and does not carry it out. The function that it returns
   * carries that write out after all.
   */
  landLate(reply: FakeReply = { status: 504, json: { message: "gateway timeout" } }) {
    const late = (this.#late = { reply, request: undefined });
    return async () => {
      this.#late = undefined;
      if (!late.request) throw new Error("No write has arrived.");
      const { status = 200, json } = await this.answer(late.request);
      if (status >= 300) throw new Error(`The late write was refused: ${JSON.stringify(json)}`);
    };
  }

  device(id: string) {
    return this.devices.find((each) => each.nodeId === id || each.id === id) ?? refuse(404, "no such device");
  }

  requireTags(tags: string[]) {
    const unknown = tags.filter((tag) => !policyData(this.policy).tagOwners?.[tag]);
    if (unknown.length > 0) refuse(400, `requested tags [${unknown.join(" ")}] are invalid or not permitted`);
  }

  async answer(request: FakeRequest): Promise<FakeReply> {
    try {
      const early = await this.intercept?.(request);
      if (early) return early;
      if (this.#late && isWrite(request)) {
        const held = (this.#late.request ??= request);
        if (["method", "path", "text"].every((part) => held[part] === request[part])) return this.#late.reply;
      }
      if (request.path === "/api/v2/oauth/token") return { json: this.#issueToken(new URLSearchParams(request.text)) };
      const token = request.headers.authorization?.replace("Bearer ", "");
      if (token !== this.apiKey && !this.tokens.has(token)) refuse(401, "API token invalid");
      const path = request.path
        .replace(/^\/api\/v2/, "")
        .replace(/^\/tailnet\/([^/]+)/, (_, name) =>
          ["-", this.tailnet].includes(decodeURIComponent(name)) ? "/T" : refuse(404, "tailnet not found"),
        );
      const routes = {
        ...this.#deviceRoutes(),
        ...this.#policyRoutes(),
        ...this.#dnsRoutes(),
        ...this.#tailnetRoutes(),
      };
      return dispatch({ ...routes, ...resourceRoutes(this) }, request, path);
    } catch (error) {
      return { status: error instanceof Refusal ? error.status : 500, json: { message: error.message } };
    }
  }

  #issueToken(form: URLSearchParams) {
    if (form.get("client_id") !== this.oauth.id || form.get("client_secret") !== this.oauth.secret)
      refuse(401, "invalid client");
    const token = `tskey-api-${randomBytes(12).toString("hex")}`;
    this.tokens.add(token);
    this.secrets.push(token);
    return { access_token: token, token_type: "Bearer", expires_in: this.oauth.lifetime };
  }

  #deviceRoutes(): Routes {
    const shown = ({ query }: FakeRequest, { advertisedRoutes, enabledRoutes, ...rest }: any) =>
      query.get("fields") === "all" ? { ...rest, advertisedRoutes, enabledRoutes } : rest;
    const change = (id: string, fields: object) => void Object.assign(this.device(id), fields);
    const routesOf = ({ advertisedRoutes, enabledRoutes }: any) => ({ advertisedRoutes, enabledRoutes });
    const setAttribute = (id: string, key: string, attribute: object | null) => {
      if (!key.startsWith("custom:")) refuse(400, "only custom attributes can be set");
      const all = (this.attributes[this.device(id).nodeId] ??= {});
      if (attribute) all[key] = attribute;
      else delete all[key];
    };
    return {
      "GET /T/devices": (request) => ({ devices: this.devices.map((each) => shown(request, each)) }),
      "GET /device/*": (request, id) => shown(request, this.device(id)),
      "DELETE /device/*": (_, id) => void this.devices.splice(this.devices.indexOf(this.device(id)), 1),
      "POST /device/*/expire": (_, id) => change(id, { expires: new Date().toISOString(), connectedToControl: false }),
      "GET /device/*/routes": (_, id) => routesOf(this.device(id)),
      "POST /device/*/routes": ({ json }, id) =>
        routesOf(Object.assign(this.device(id), { enabledRoutes: json.routes })),
      "POST /device/*/authorized": ({ json }, id) => change(id, { authorized: json.authorized }),
      "POST /device/*/name": ({ json }, id) => change(id, { name: `${json.name.split(".")[0]}.example.ts.net` }),
      "POST /device/*/key": ({ json }, id) => change(id, { keyExpiryDisabled: json.keyExpiryDisabled }),
      "POST /device/*/ip": ({ json }, id) => change(id, { addresses: [json.ipv4, this.device(id).addresses[1]] }),
      "POST /device/*/tags": ({ json }, id) => {
        this.requireTags(json.tags);
        change(id, { tags: json.tags.length > 0 ? json.tags : undefined });
      },
      "GET /device/*/attributes": (_, id) => {
        const all = Object.entries(this.attributes[this.device(id).nodeId] ?? {});
        const field = (name: string) => Object.fromEntries(all.map(([key, attribute]) => [key, attribute[name]]));
        return { attributes: { "node:os": this.device(id).os, ...field("value") }, expiries: field("expiry") };
      },
      "POST /device/*/attributes/*": ({ json }, id, key) => setAttribute(id, key, json),
      "DELETE /device/*/attributes/*": (_, id, key) => setAttribute(id, key, null),
      "PATCH /T/device-attributes": ({ json }) => {
        for (const [id, all] of Object.entries(json.nodes)) {
          for (const [key, attribute] of Object.entries(all)) setAttribute(id, key, attribute);
        }
      },
    };
  }

  #policyRoutes(): Routes {
    const stored = ({ headers }: FakeRequest) => {
      const body = headers.accept === "application/json" ? { json: policyData(this.policy) } : { text: this.policy };
      return { reply: { ...body, headers: { etag: this.etag } } };
    };
    return {
      "GET /T/acl": stored,
      "POST /T/acl": (request) => {
        const expected = request.headers["if-match"];
        if (expected && expected !== this.etag) refuse(412, "precondition failed, invalid old hash");
        const fault = policyFault(request.text);
        if (fault) refuse(400, fault);
        this.policy = request.text;
        return stored(request);
      },
      "POST /T/acl/validate": ({ json, text }) => (Array.isArray(json) ? {} : { message: policyFault(text) }),
      "POST /T/acl/preview": ({ query, text }) => ({
        matches: (policyData(text).acls ?? [])
          .filter(({ src, dst }) => (query.get("type") === "user" ? src : dst).includes(query.get("previewFor")))
          .map(({ src, dst }) => ({ users: src, ports: dst, lineNumber: 1 })),
      }),
    };
  }

  #dnsRoutes(): Routes {
    const { dns } = this;
    const addresses = (resolvers) => resolvers.map(({ address }) => address);
    const resolvers = (list: string[]) => list.map((address) => ({ address }));
    const split = () =>
      Object.fromEntries(Object.entries(dns.splitDNS).map(([domain, each]) => [domain, addresses(each)]));
    const patchSplit = ({ json }: FakeRequest) => {
      for (const [domain, servers] of Object.entries<string[]>(json)) {
        if (servers) dns.splitDNS[domain] = resolvers(servers);
        else delete dns.splitDNS[domain];
      }
      return split();
    };
    return {
      "GET /T/dns/nameservers": () => ({ dns: addresses(dns.nameservers) }),
      "POST /T/dns/nameservers": ({ json }) => {
        dns.nameservers = resolvers(json.dns);
        if (json.dns.length === 0) dns.preferences.magicDNS = false;
        return { ...json, magicDNS: dns.preferences.magicDNS };
      },
      "GET /T/dns/preferences": () => ({ magicDNS: dns.preferences.magicDNS }),
      "POST /T/dns/preferences": ({ json }) => {
        if (json.magicDNS && dns.nameservers.length === 0)
          refuse(400, "need at least one nameserver to enable MagicDNS");
        return Object.assign(dns.preferences, json);
      },
      "GET /T/dns/searchpaths": () => ({ searchPaths: dns.searchPaths }),
      "POST /T/dns/searchpaths": ({ json }) => ({ searchPaths: (dns.searchPaths = json.searchPaths) }),
      "GET /T/dns/split-dns": split,
      "PATCH /T/dns/split-dns": patchSplit,
      "PUT /T/dns/split-dns": (request) => {
        dns.splitDNS = {};
        return patchSplit(request);
      },
      "GET /T/dns/configuration": () => dns,
      "POST /T/dns/configuration": ({ json }) =>
        (this.dns = { nameservers: [], splitDNS: {}, searchPaths: [], preferences: {}, ...json }),
    };
  }

  #tailnetRoutes(): Routes {
    const user = (id: string) => this.users.find((each) => each.id === id) ?? refuse(404, "no such user");
    const move = (id: string, from: string, status: string) => {
      if (user(id).status === from) user(id).status = status;
    };
    return {
      "GET /T/users": ({ query }) => ({
        users: this.users.filter(({ type }) => ["all", type].includes(query.get("type") ?? "member")),
      }),
      "GET /users/*": (_, id) => user(id),
      "POST /users/*/role": ({ json }, id) => void Object.assign(user(id), json),
      "POST /users/*/approve": (_, id) => move(id, "needs-approval", "active"),
      "POST /users/*/suspend": (_, id) => move(id, "active", "suspended"),
      "POST /users/*/restore": (_, id) => move(id, "suspended", "active"),
      "POST /users/*/delete": (_, id) => void this.users.splice(this.users.indexOf(user(id)), 1),
      "GET /T/settings": () => this.settings,
      "PATCH /T/settings": ({ json }) => Object.assign(this.settings, json),
      "GET /T/contacts": () => this.contacts,
      "PATCH /T/contacts/*": ({ json }, type) => void (this.contacts[type] = { ...json, needsVerification: true }),
      "POST /T/contacts/*/resend-verification-email": (_, type) => {
        if (!this.contacts[type].needsVerification) refuse(400, "already verified");
        this.emails.push(this.contacts[type].email);
      },
    };
  }
}

/** Starts it on a free loopback port. The caller closes it. */
export async function startTailscale(state: Partial<FakeTailscale> = {}) {
  const fake = Object.assign(new FakeTailscale(), state);
  const { url, close } = await listen(fakeApi((request) => fake.answer(request), fake.requests));
  return Object.assign(fake, { url, close });
}
