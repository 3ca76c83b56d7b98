import { request } from "undici";
import { onTestFinished } from "vitest";
import { newInstance } from "../support/instance.js";
import { listen } from "../support/network.js";
import { connectOverHttp, serve } from "../support/serve.js";

export const TUNNEL_FILE = `tunnel: 6ff42ae2-765d-4adf-8112-31c55c1551ef
credentials-file: home.json
ingress:
  - service: http_status:404
`;

/** The port of a backend that lasts as long as the test. */
export async function newBackend() {
  const backend = await listen((_request, response) => response.end("ok"));
  onTestFinished(backend.close);
  return backend.port;
}

/** Calls the console's API with these headers. A body makes it a POST. */
export function apiOf(url: string, headers: Record<string, string> = {}) {
  return async (name: string, body?: unknown, more: Record<string, string> = {}) => {
    const reply = await request(`${url}/console/api/${name}`, {
      method: body === undefined ? "GET" : "POST",
      headers: { "content-type": "application/json", ...headers, ...more },
      body: JSON.stringify(body),
    });
    const text = await reply.body.text();
    return { status: reply.statusCode, headers: reply.headers, text, json: JSON.parse(text) };
  };
}

/** A server on an instance whose risky changes wait for a person. */
export async function startConsole(settings = {}, ...flags: string[]) {
  const tunnels = { home: { provider: "cloudflared", config: "config.yml" } };
  const instance = newInstance({ name: "edge-1", tunnels, guard: { approval: "human" }, ...settings });
  instance.write("config.yml", TUNNEL_FILE);
  const server = await serve(instance, ...flags);
  const stranger = apiOf(server.url);
  const newCode = async () => JSON.parse((await instance.cli("console", "--json")).stdout).code;
  return {
    instance,
    server,
    stranger,
    newCode,
    withToken: (token = server.token) => apiOf(server.url, { authorization: `Bearer ${token}` }),
    connectAgent: () => connectOverHttp(instance, server),
    async pair() {
      const { json } = await stranger("pair", { code: await newCode() });
      return apiOf(server.url, { authorization: `Console ${json.session}` });
    },
  };
}

/** Has the agent ask to publish a host name, and returns the id of the change that waits. */
export async function askToPublish(agent, hostname = "app.example.com", more = {}) {
  const route = { tunnel: "home", hostname, service: `http://localhost:${await newBackend()}`, confirm: true, ...more };
  const error = await agent.error("tunnel_route_add", route);
  if (error.code !== "approval_pending") throw new Error(JSON.stringify(error));
  return error.changeId;
}
