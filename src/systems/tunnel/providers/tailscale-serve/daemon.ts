import { z } from "zod";
import { Failure } from "../../../../errors.js";
import { HttpClient } from "../../../../http/client.js";
import type { Instance } from "../../../../instance/instance.js";
import { listHasPort } from "../../../../routes/ports.js";
import type { Tunnel } from "../../provider.js";
import { type ServeConfig, serveConfig } from "./serve-config.js";

export const serveSettings = z.strictObject({
  provider: z.literal("tailscale-serve"),
  socket: z.string().min(1).default("/var/run/tailscale/tailscaled.sock"),
});

export type ServeTunnel = Tunnel<z.output<typeof serveSettings>>;

const CONFIG_PATH = "/localapi/v0/serve-config";
const FUNNEL_PORTS = "https://tailscale.com/cap/funnel-ports?";

const status = z.object({
  BackendState: z.string(),
  Version: z.string().optional(),
  Health: z.array(z.string()).nullish(),
  Self: z.object({ DNSName: z.string(), CapMap: z.record(z.string(), z.unknown()).nullish() }).nullish(),
});

export interface Node {
  state: string;
  version?: string;
  health: string[];
  /** Empty until it has logged in. */
  host: string;
  https: boolean;
  /** Ports and ranges, as the tailnet grants them: "443,8443,10000". Empty without the `funnel` attribute. */
  funnelPorts: string;
}

export function mayFunnel({ funnelPorts }: Node, port: number): boolean {
  return listHasPort(funnelPorts, port);
}

/** tailscaled's local API. */
export class Daemon {
  readonly #client: HttpClient;

  constructor(instance: Instance, { settings }: ServeTunnel) {
    this.#client = new HttpClient({
      name: "tailscaled",
      baseUrl: "http://local-tailscaled.sock",
      socketPath: instance.path(settings.socket),
      timeoutMs: 10_000,
      headers: { connection: "close" },
    });
  }

  async node(): Promise<Node> {
    const reply = await this.#client.json(status, { path: "/localapi/v0/status", query: { peers: false } });
    const granted = Object.keys(reply.Self?.CapMap ?? {});
    const ports = granted.find((name) => name.startsWith(FUNNEL_PORTS))?.slice(FUNNEL_PORTS.length);
    return {
      state: reply.BackendState,
      version: reply.Version,
      health: reply.Health ?? [],
      host: reply.Self?.DNSName.replace(/\.$/, "") ?? "",
      https: granted.includes("https"),
      funnelPorts: (granted.includes("funnel") && new URLSearchParams(ports).get("ports")) || "",
    };
  }

  async config(): Promise<ServeConfig> {
    return (await this.#read()).config;
  }

  /** The configuration is replaced whole, so the edit holds only if nobody has written since it was read. */
  async edit(change: (config: ServeConfig) => ServeConfig): Promise<void> {
    const { config, etag } = await this.#read();
    const { status: code, text } = await this.#client.request({
      method: "POST",
      path: CONFIG_PATH,
      headers: { "if-match": etag },
      json: change(config),
      accept: [401, 403],
    });
    if (code !== 401 && code !== 403) return;
    const hint = 'Run "sudo tailscale set --operator=USER" for the user that runs netwright. Serving files needs root.';
    throw new Failure("denied", `tailscaled refuses this user: ${text.trim()}.`, hint);
  }

  async #read(): Promise<{ config: ServeConfig; etag: string }> {
    const reply = await this.#client.request({ path: CONFIG_PATH });
    // An empty configuration is "null". Taken for one, an empty reply would make the next write delete every route.
    if (reply.text.trim() === "")
      throw new Failure("upstream_error", "tailscaled answered without its Serve configuration.");
    return { config: this.#client.parse(serveConfig.nullable(), reply) ?? {}, etag: String(reply.headers.etag ?? "") };
  }
}
