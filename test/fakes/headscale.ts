import { randomBytes } from "node:crypto";
import { fakeApi, type FakeReply, type FakeRequest, listen } from "../support/network.js";
import { dispatch, policyData, policyFault, Refusal, refuse, type Routes } from "./tailscale-routing.js";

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
  apiKey = `hskey-api-${randomBytes(12).toString("hex")}`;
  requests: FakeRequest[] = [];
  intercept?: (request: FakeRequest) => FakeReply | void;
  close: () => Promise<void>;

  /** Undefined until one is set. */
  policy: string | undefined;
  policyMode: "database" | "file" = "database";
  users: any[] = [
    { id: "1", name: "alice", email: "", displayName: "", createdAt: "2026-01-01T00:00:00Z" },
    { id: "2", name: "bob", email: "bob@example.com", displayName: "Bob", createdAt: "2026-01-01T00:00:00Z" },
  ];
  nodes: any[] = [];
  keys: any[] = [];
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
    return this.addNode(name, {
      user: key.aclTags.length > 0 ? null : key.user,
      tags: key.aclTags,
      preAuthKey: key,
      availableRoutes,
    });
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
    const check = (policy: string) => policyFault(policy) && refuse(400, `setting policy | ${policyFault(policy)}`);
    return {
      "GET /node": () => ({
        nodes: this.nodes.map((node) => (node.tags.length > 0 ? { ...node, user: TAGGED_DEVICES } : node)),
      }),
      "DELETE /node/*": (_, id) => this.nodes.splice(this.nodes.indexOf(find(this.nodes, id)), 1) && {},
      "POST /node/*/expire": (_, id) => change(id, { expiry: new Date().toISOString() }),
      "POST /node/*/rename/*": (_, id, givenName) =>
        this.nodes.some((node) => node.givenName === givenName)
          ? refuse(400, "renaming node | name taken")
          : change(id, { givenName }),
      "POST /node/*/tags": ({ json: { tags = [] } }, id) => {
        if (tags.length === 0) refuse(400, "cannot remove all tags from a node");
        if (tags.some((tag) => !policyData(this.policy ?? "{}").tagOwners?.[tag]))
          refuse(400, "setting tags | invalid or not permitted");
        return change(id, { tags: tags.toSorted(), user: null });
      },
      "POST /node/*/approve_routes": ({ json: { routes = [] } }, id) => {
        const both = routes.flatMap((route) => (route.endsWith("/0") ? ["0.0.0.0/0", "::/0"] : [route]));
        return change(id, { approvedRoutes: [...new Set(both)] });
      },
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
      "GET /policy": () => ({ policy: this.policy ?? refuse(500, "loading ACL from database | acl policy not found") }),
      "PUT /policy": ({ json }) => {
        if (this.policyMode === "file") refuse(400, "update is disabled for modes other than 'database'");
        check(json.policy);
        return { policy: (this.policy = json.policy) };
      },
      "POST /policy/check": ({ json }) => check(json.policy) ?? {},
    };
  }
}

/** Starts it on a free loopback port. The caller closes it. */
export async function startHeadscale() {
  const fake = new FakeHeadscale();
  const { url, close } = await listen(fakeApi((request) => fake.answer(request), fake.requests));
  return Object.assign(fake, { url, close });
}
