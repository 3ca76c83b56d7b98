import { randomBytes } from "node:crypto";
import { parse } from "yaml";
import { fakeApi, type FakeReply, type FakeRequest, listen } from "../support/network.js";

const FIELDS = ["name", "uri", "url", "upstream", "inspect", "traffic_policy", "pooling_enabled", "bindings"];
const STRING = String.raw`("(?:[^"\\]|\\.)*")`;
const TERM = new RegExp(String.raw`^req\.url\.path(?: == ${STRING}|\.startsWith\(${STRING}\))$`);

/** As much CEL as tests of a path need; anything else throws. */
function holds(expression: string, path: string) {
  return expression
    .split(" || ")
    .map((term) => {
      const [, whole, start] = TERM.exec(term);
      return whole ? path === JSON.parse(whole) : path.startsWith(JSON.parse(start));
    })
    .includes(true);
}

const rulesOf = ({ traffic_policy }) => parse(traffic_policy ?? "")?.on_http_request ?? [];

/** The local API of an ngrok agent. Its account has reserved the names under ngrok.app. */
export async function startNgrok(initial: { name: string; [field: string]: unknown }[] = []) {
  const endpoints = new Map();
  const refusal = (status: number, msg: string): FakeReply => ({
    status,
    json: { error_code: 102, status_code: status, msg },
  });

  function put(name: string, { bindings = [], uri: _uri, ...body }): FakeReply {
    const unknown = Object.keys(body).find((key) => !FIELDS.includes(key));
    if (unknown || !body.upstream?.url) return refusal(400, `invalid endpoint configuration: ${unknown ?? "upstream"}`);
    const drawn = body.url
      ? `tcp://0.tcp.ngrok.io:${10_000 + endpoints.size}`
      : `https://${randomBytes(4).toString("hex")}.ngrok.app`;
    const url = !body.url || body.url === "tcp://" ? drawn : body.url;
    const internal = url.endsWith(".internal");
    if (bindings.includes("internal") && !internal) return refusal(400, "an internal URL must end in .internal");
    if (!internal && !/\.ngrok\.(app|io)(:\d+)?$/.test(url))
      return refusal(502, "You must reserve a custom hostname before it can be bound.");
    if ([...endpoints.values()].some((other) => other.url === url && other.name !== name))
      return refusal(502, `The endpoint ${url} is already online.`);
    try {
      for (const { expressions = [] } of rulesOf(body)) for (const expression of expressions) holds(expression, "/");
    } catch {
      return refusal(400, "invalid traffic policy");
    }
    const status = endpoints.has(name) ? 200 : 201;
    endpoints.set(name, { inspect: true, ...body, name, url });
    return { status, json: endpoints.get(name) };
  }

  function answer({ method, path, headers, json }: FakeRequest): FakeReply {
    if (path === "/api/status") return { json: { status: fake.status, agent_version: "3.30.0" } };
    if (path === "/api/endpoints") {
      return {
        json: { endpoints: [...endpoints.values()].map((own) => ({ ...own, uri: `/api/endpoints/${own.name}` })) },
      };
    }
    const name = decodeURIComponent(path.replace("/api/endpoints/", ""));
    if (method === "DELETE" && endpoints.delete(name)) return { status: 204 };
    if (method !== "PUT") return refusal(404, "Not Found");
    if (name === fake.refuses) return refusal(400, "Your account may not use this traffic policy action.");
    return headers["content-type"] === "application/json" ? put(name, json) : refusal(415, "invalid content type");
  }

  /** Where ngrok would send a request without credentials: an upstream, or a status. */
  function deliver(origin: string, path: string): string | number {
    const endpoint = [...endpoints.values()].find(({ url }) => url === origin);
    if (!endpoint) return "offline";
    for (const { expressions = [], actions } of rulesOf(endpoint)) {
      for (const { type, config } of expressions.every((own) => holds(own, path)) ? actions : []) {
        if (type === "forward-internal") return deliver(config.url, path);
        if (type === "custom-response") return config.status_code;
        if (type === "basic-auth") return 401;
      }
    }
    return endpoint.upstream.url;
  }

  for (const endpoint of initial) put(endpoint.name, endpoint);
  const { url, port, close } = await listen(fakeApi(answer));
  const fake = {
    endpoints,
    deliver,
    status: "online",
    /** The name of an endpoint whose changes are turned down. */
    refuses: "",
    port,
    settings: { provider: "ngrok", agent: url },
    close,
  };
  return fake;
}
