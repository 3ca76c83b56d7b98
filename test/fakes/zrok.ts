import { randomBytes } from "node:crypto";
import { fakeApi, type FakeReply, type FakeRequest, listen } from "../support/network.js";

const MODES = {
  public: ["proxy", "web", "caddy", "drive"],
  private: ["proxy", "web", "tcpTunnel", "udpTunnel", "caddy", "drive", "socks"],
};

/** A zrok agent, which takes a request's fields from its query alone, and the controller of its account. */
export async function startZrok() {
  const accountToken = `account-${randomBytes(6).toString("hex")}`;
  const refusal = (message: string): FakeReply => ({ status: 500, json: { code: 2, message, details: [] } });

  function share(shareMode: string, fields: object) {
    const token = randomBytes(6).toString("hex");
    const frontendEndpoint = shareMode === "public" ? [`${token}.share.zrok.test`] : [];
    const made = {
      token,
      shareMode,
      backendMode: "proxy",
      frontendEndpoint,
      closed: false,
      status: "active",
      failure: null,
      ...fields,
    };
    fake.shares.push(made);
    return made;
  }

  function agent({ method, path, query }: FakeRequest): FakeReply {
    const route = `${method} ${path.replace("/v1/agent/", "")}`;
    if (route === "GET status") {
      return { json: { accesses: [], shares: fake.shares.map(({ request: _request, ...shown }) => shown) } };
    }
    if (route === "POST releaseShare") {
      const found = fake.shares.find(({ token, failure }) => (token || failure.id) === query.get("token"));
      if (!found) return refusal(`agent has no share with token or failure id '${query.get("token")}'`);
      // The real agent, too, answers first.
      setTimeout(() => (fake.shares = fake.shares.filter((other) => other !== found)), 30);
      return { json: {} };
    }
    const mode = { "POST sharePublic": "public", "POST sharePrivate": "private" }[route];
    if (!mode) return { status: 404, json: { code: 5, message: "Not Found" } };
    const [backendMode, backendEndpoint] = [query.get("backendMode") || "proxy", query.get("target") ?? ""];
    if (fake.limited) return refusal("unable to start share: [POST /share][401] shareUnauthorized");
    if (!MODES[mode].includes(backendMode))
      return refusal(`unable to start share: invalid backend mode '${backendMode}'`);
    if ((backendMode === "socks") !== (backendEndpoint === "")) return refusal("unable to start share: wrong <target>");
    const closed = query.get("closed") === "true";
    const made = share(mode, { backendMode, backendEndpoint, closed, request: Object.fromEntries(query) });
    return { json: { token: made.token, frontendEndpoints: made.frontendEndpoint } };
  }

  function controller({ path, headers }: FakeRequest): FakeReply {
    if (path !== "/api/v2/overview") return { status: 404, json: { code: 404, message: `path ${path} was not found` } };
    if (headers["x-token"] !== accountToken) return { status: 401, json: { code: 401, message: "invalid api key" } };
    if (headers.accept !== "application/zrok.v1+json") return { status: 406 };
    const shares = fake.shares.map((own) => ({
      shareToken: own.token,
      shareMode: own.shareMode,
      frontendEndpoints: own.frontendEndpoint,
    }));
    return {
      json: { accountLimited: fake.limited, environments: [{ environment: { description: "me@box" }, shares }] },
    };
  }

  const controllerRequests: FakeRequest[] = [];
  const servers = [await listen(fakeApi(agent)), await listen(fakeApi(controller, controllerRequests))];
  const fake = {
    shares: [],
    limited: false,
    share,
    controllerRequests,
    agentPort: servers[0].port,
    settings: { provider: "zrok", agent: servers[0].url, api: servers[1].url, accountToken },
    close: () => Promise.all(servers.map((server) => server.close())),
  };
  return fake;
}
