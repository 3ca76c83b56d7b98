import { z } from "zod";
import { apiPath } from "../../../../http/api-path.js";
import { HttpClient } from "../../../../http/client.js";
import { apiUrl } from "../../daemon-api.js";
import type { Tunnel } from "../../provider.js";

export const ngrokSettings = z.strictObject({
  provider: z.literal("ngrok"),
  agent: apiUrl.default("http://127.0.0.1:4040"),
  /** The agent's ngrok.yml. It is only read, to learn which endpoints have settings that the agent does not tell. */
  config: z.string().min(1).optional(),
});

export type NgrokTunnel = Tunnel<z.output<typeof ngrokSettings>>;

export const endpointState = z.looseObject({
  /** Left out, ngrok chooses it. */
  url: z.string().optional(),
  upstream: z.looseObject({ url: z.string() }),
  traffic_policy: z.string().optional(),
});

export type EndpointState = z.output<typeof endpointState>;

export interface AgentEndpoint {
  name: string;
  url: string;
  state: EndpointState;
}

const listed = z.object({ endpoints: z.array(endpointState.extend({ name: z.string(), url: z.string() })).nullable() });
const session = z.object({ status: z.string(), agent_version: z.string().optional() });

export function isInternal(url = ""): boolean {
  return /\.internal(:\d+)?$/.test(url);
}

/** An upstream may be a bare port, or a host and a port. */
function fullUpstream(upstream: string, url: string): string {
  if (upstream.includes("://")) return upstream;
  return `${url.startsWith("http") ? "http" : "tcp"}://${/^\d+$/.test(upstream) ? "localhost:" : ""}${upstream}`;
}

/** The local API of a running ngrok agent. */
export class NgrokAgent {
  readonly #client: HttpClient;

  constructor({ settings }: NgrokTunnel) {
    this.#client = new HttpClient({ name: "the ngrok agent", baseUrl: settings.agent });
  }

  async endpoints(): Promise<AgentEndpoint[]> {
    const { endpoints } = await this.#client.json(listed, { path: "/api/endpoints" });
    return (endpoints ?? []).map(({ name, uri: _uri, metrics: _metrics, upstream, traffic_policy, ...rest }) => ({
      name,
      url: rest.url,
      state: {
        ...rest,
        upstream: { ...upstream, url: fullUpstream(upstream.url, rest.url) },
        traffic_policy: traffic_policy || undefined,
      },
    }));
  }

  session(): Promise<z.output<typeof session>> {
    return this.#client.json(session, { path: "/api/status" });
  }

  /** Starts the endpoint, or replaces it whole. */
  async put(name: string, state: EndpointState): Promise<void> {
    const json = { ...(isInternal(state.url) && { bindings: ["internal"] }), ...state, name };
    await this.#client.request({ method: "PUT", path: apiPath`/api/endpoints/${name}`, json });
  }

  async remove(name: string): Promise<void> {
    await this.#client.request({ method: "DELETE", path: apiPath`/api/endpoints/${name}`, accept: [404] });
  }
}
