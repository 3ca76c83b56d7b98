import { randomBytes } from "node:crypto";
import { fakeApi, type FakeReply, type FakeRequest, listen } from "../support/network.js";
import { autoApproves, headscaleFault } from "./headscale-policy.js";
import { dispatch, policyData, Refusal, refuse, type Routes } from "./tailscale-routing.js";

const NEVER = "0001-01-01T00:00:00Z";
const TAGGED_DEVICES = {
  id: "2147455555",
  name: "tagged-devices",
  email: "",
  displayName: "Tagged Devices",
  createdAt: NEVER,
};

/** Headscale's REST API v1, as hscontrol/api/v1 defines it for 0.30. */
export class FakeHeadscale {
  url = "";
  apiKey = `hskey-api-${randomBytes(6).toString("hex")}-${randomBytes(12).toString("hex")}`;
  apiKeyExpiration = "2099-01-01T00:00:00Z";
  requests: FakeRequest[] = [];
  intercept?: (request: FakeRequest) => FakeReply | void;
  close: () => Promise<void>;

  /** Undefined for a release without `/version`. Before 0.29, the API differs as that release's source says. */
  version: string | undefined = "v0.30.0";
  /** Undefined until one is set; in file mode, while no path is set. */
  policy: string | undefined;
  policyMode: "database" | "file" = "database";
  users: any[] = [
    { id: "1", name: "alice", email: "", displayName: "", createdAt: "2026-01-01T00:00:00Z" },
    { id: "2", name: "bob", email: "bob@example.com", displayName: "Bob", createdAt: "2026-01-01T00:00:00Z" },
  ];
  nodes: any[] = [];
  keys: any[] = [];
  /** The names of the nodes that wait to be registered, by the id of their request. */
  waiting = new Map<string, string>();
  #lastId = 10;

  /** The section of netwright.yaml that sets netwright up for it. */
  get settings() {
    return { tailscale: { flavor: "headscale", apiUrl: this.url, apiKey: this.apiKey } };
  }

  /** What `tailscale up --auth-key` does. */
  register(name: string, secret: string, availableRoutes: string[] = []) {
    const key = this.keys.find((each) => each.key === secret);
    if (!key || Date.parse(key.expiration) <= Date.now() || (key.used && !key.reusable))
      throw new Error("invalid pre auth key");
    key.used = true;
    const node = this.addNode(name, {
      user: key.aclTags.length > 0 ? null : key.user,
      tags: key.aclTags,
      preAuthKey: key,
      availableRoutes,
    });
    this.#autoApprove(node);
    return node;
  }

  /** What `tailscale up` does without a key: it prints this link. */
  startLogin(name: string) {
    const id = (this.#minor < 29 ? "" : "hskey-authreq-") + randomBytes(12).toString("hex");
    this.waiting.set(id, name);
    return `${this.url}/register/${id}`;
  }

  get #minor() {
    return Number(/^v0\.(\d+)/.exec(this.version ?? "")?.[1] ?? 30);
  }

  #autoApprove(node) {
    const approved = node.availableRoutes.filter((route) => autoApproves(this.policy ?? "{}", node, route));
    node.approvedRoutes = [...new Set([...node.approvedRoutes, ...approved])];
  }

  addNode(name: string, fields: object = {}) {
    const id = ++this.#lastId;
    const times = { createdAt: new Date().toISOString(), lastSeen: new Date().toISOString(), expiry: NEVER };
    const lists = {
      tags: [],
      approvedRoutes: [],
      availableRoutes: [],
      ipAddresses: [`100.64.0.${id}`, `fd7a:115c:a1e0::${id}`],
    };
    this.nodes.push({
      id: String(id),
      name,
      givenName: name,
      user: this.users[0],
      online: true,
      ...times,
      ...lists,
      ...fields,
    });
    return this.nodes.at(-1);
  }

  answer(request: FakeRequest): FakeReply {
    try {
      const early = this.intercept?.(request);
      if (early) return early;
      if (request.path === "/version") return this.version ? { json: { version: this.version } } : { status: 404 };
      if (request.headers.authorization !== `Bearer ${this.apiKey}`) refuse(401, "Unauthorized");
      return dispatch(this.#routes(), request, request.path.replace(/^\/api\/v1/, ""));
    } catch (error) {
      const status = error instanceof Refusal ? error.status : 500;
      const [detail, message] = error.message.split(" | ");
      return { status, json: { status, detail, errors: message && [{ message }] } };
    }
  }

  #routes(): Routes {
    const find = (all: any[], id: string) => all.find((each) => each.id === id) ?? refuse(404, "not found");
    const change = (id: string, fields: object) => ({ node: Object.assign(find(this.nodes, id), fields) });
    const check = (policy: string) => {
      const fault = headscaleFault(policy, this.users, this.#minor);
      if (fault) refuse(400, `setting policy | ${fault}`);
    };
    const since029 = (routes: Routes) => (this.#minor >= 29 ? routes : {});
    const register = (id: string, owner: string) => {
      const user = this.users.find(({ name }) => name === owner) ?? refuse(404, "looking up user | user not found");
      const name = this.waiting.get(id) ?? refuse(404, "registering node | node not found in registration cache");
      this.waiting.delete(id);
      const known = this.nodes.find((node) => node.name === name);
      return known ? change(known.id, { expiry: null }) : { node: this.addNode(name, { user }) };
    };
    return {
      "GET /node": () => ({
        nodes: this.nodes.map((node) => (node.tags.length > 0 ? { ...node, user: TAGGED_DEVICES } : node)),
      }),
      "DELETE /node/*": (_, id) => this.nodes.splice(this.nodes.indexOf(find(this.nodes, id)), 1) && {},
      "POST /node/*/expire": ({ json = {}, query }, id) => {
        const given = this.#minor >= 30 ? json : Object.fromEntries(query);
        if (given.disableExpiry && this.#minor >= 29) return change(id, { expiry: null });
        return change(id, { expiry: given.expiry ?? new Date().toISOString() });
      },
      "POST /node/register": ({ query }) => register(query.get("key"), query.get("user")),
      ...since029({
        "POST /auth/register": ({ json }) => register(json.authId, json.user),
        "POST /policy/check": ({ json }) => check(json.policy) ?? {},
      }),
      "POST /node/*/rename/*": (_, id, givenName) =>
        this.nodes.some((node) => node.givenName === givenName)
          ? refuse(400, "renaming node | name taken")
          : change(id, { givenName }),
      "POST /node/*/tags": ({ json: { tags = [] } }, id) => {
        if (tags.length === 0) refuse(400, "cannot remove all tags from a node");
        if (tags.some((tag) => !policyData(this.policy ?? "{}").tagOwners?.[tag]))
          refuse(400, `setting tags | requested tags [${tags}] are invalid or not permitted`);
        return change(id, { tags: tags.toSorted(), user: null });
      },
      "POST /node/*/approve_routes": ({ json: { routes = [] } }, id) => {
        const both = routes.flatMap((route) => (route.endsWith("/0") ? ["0.0.0.0/0", "::/0"] : [route]));
        return change(id, { approvedRoutes: [...new Set(both)] });
      },
      "GET /apikey": () => ({
        apiKeys: [
          { id: "1", prefix: "hskey-api-of0another00-***", expiration: new Date().toISOString() },
          { id: "2", prefix: `${this.apiKey.slice(0, 23)}***`, expiration: this.apiKeyExpiration },
        ],
      }),
      "GET /user": () => ({ users: this.users }),
      "POST /user": ({ json }) => {
        if (this.users.some(({ name }) => name === json.name)) refuse(409, "user already exists");
        this.users.push({
          id: String(++this.#lastId),
          email: "",
          displayName: "",
          createdAt: new Date().toISOString(),
          ...json,
        });
        return { user: this.users.at(-1) };
      },
      "POST /user/*/rename/*": (_, id, name) => {
        // Their nodes keep the old name.
        const user = { ...find(this.users, id), name };
        this.users = this.users.map((each) => (each.id === id ? user : each));
        return { user };
      },
      "DELETE /user/*": (_, id) => {
        if (this.nodes.some(({ user }) => user?.id === id))
          refuse(400, "deleting user | user not empty: node(s) found");
        return this.users.splice(this.users.indexOf(find(this.users, id)), 1) && {};
      },
      // Keys made before 0.28 are listed in full, which is the harder case.
      "GET /preauthkey": () => ({ preAuthKeys: this.keys }),
      "POST /preauthkey": ({
        json: { user, aclTags = [], expiration = NEVER, reusable = false, ephemeral = false },
      }) => {
        if (!user && aclTags.length === 0)
          refuse(400, "creating pre-auth key | must be either tagged or owned by user");
        const key = `hskey-auth-${randomBytes(16).toString("hex")}`;
        const fields = {
          user: user ? find(this.users, user) : null,
          aclTags,
          expiration,
          reusable,
          ephemeral,
          used: false,
        };
        this.keys.push({ id: String(++this.#lastId), key, createdAt: new Date().toISOString(), ...fields });
        return { preAuthKey: this.keys.at(-1) };
      },
      "POST /preauthkey/expire": ({ json }) =>
        Object.assign(find(this.keys, json.id), { expiration: new Date().toISOString() }) && {},
      "GET /policy": () => {
        if (this.policyMode === "file") {
          const policy = this.policy ?? refuse(500, 'reading policy from path "" | open : no such file or directory');
          return { policy, updatedAt: this.#minor >= 30 ? NEVER : null };
        }
        const policy = this.policy ?? refuse(500, "loading ACL from database | acl policy not found");
        return { policy, updatedAt: "2026-01-01T00:00:00Z" };
      },
      "PUT /policy": ({ json }) => {
        if (this.policyMode === "file") refuse(400, "update is disabled for modes other than 'database'");
        check(json.policy);
        this.policy = json.policy;
        for (const node of this.nodes) this.#autoApprove(node);
        return { policy: this.policy };
      },
    };
  }
}

/** Starts it on a free loopback port. The caller closes it. */
export async function startHeadscale(state: Partial<FakeHeadscale> = {}) {
  const fake = Object.assign(new FakeHeadscale(), state);
  const { url, close } = await listen(fakeApi((request) => fake.answer(request), fake.requests));
  return Object.assign(fake, { url, close });
}
