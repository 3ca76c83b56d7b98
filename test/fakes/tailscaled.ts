import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { fakeApi, type FakeReply, type FakeRequest } from "../support/network.js";

const typeOf = (own) => (own.HTTP ? "http" : own.HTTPS ? "https" : own.TerminateTLS ? "tls-terminated-tcp" : "tcp");

/** tailscaled's local API on a Unix socket, as far as Serve and Funnel need it. */
export async function startTailscaled(socket: string, config: object | null = null) {
  const etag = () => createHash("sha256").update(JSON.stringify(fake.config)).digest("hex");
  const failure = (error: string): FakeReply => ({ status: 500, json: { error: `updating config: ${error}` } });

  function store({ headers, json }: FakeRequest): FakeReply {
    if (!fake.operator) return { status: 403, text: "serve config denied\n" };
    fake.beforeWrite?.();
    if (headers["if-match"] && headers["if-match"] !== etag()) return { status: 412, text: "etag mismatch\n" };
    for (const [port, own] of Object.entries(json.TCP ?? {})) {
      const held = Object.values(fake.config?.Foreground ?? {}).some((session) => session.TCP?.[port]);
      if (held) return failure(`foreground listener already exists for port ${port}`);
      const present = fake.config?.TCP?.[port];
      if (present && typeOf(present) !== typeOf(own))
        return failure(`port ${port} is already serving "${typeOf(present)}"`);
    }
    fake.config = json;
    return {};
  }

  function answer(request: FakeRequest): FakeReply {
    if (request.headers.host !== "local-tailscaled.sock") return { status: 403, text: "invalid localapi request\n" };
    if (request.path === "/localapi/v0/status") {
      const CapMap = Object.fromEntries(fake.granted.map((name) => [name, null]));
      return { json: { Version: "1.102.5", BackendState: fake.state, Self: { DNSName: `${fake.host}.`, CapMap } } };
    }
    if (request.path !== "/localapi/v0/serve-config") return { status: 404, text: "404 page not found\n" };
    return request.method === "GET" ? { headers: { etag: etag() }, json: fake.config } : store(request);
  }

  const server = createServer(fakeApi(answer));
  const fake = {
    config: structuredClone(config),
    host: "box.tail1234.ts.net",
    state: "Running",
    granted: ["https", "funnel", "https://tailscale.com/cap/funnel-ports?ports=443,8443,10000"],
    /** Whether the caller may write. */
    operator: true,
    /** Runs between a client's read and its write. */
    beforeWrite: undefined as (() => void) | undefined,
    settings: { provider: "tailscale-serve", socket },
    close: () => new Promise((done) => server.close(done).closeAllConnections()),
  };
  await once(server.listen(socket), "listening");
  return fake;
}
