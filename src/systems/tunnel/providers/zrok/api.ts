import { z } from "zod";
import { HttpClient, type HttpRequest } from "../../../../http/client.js";
import type { Instance } from "../../../../instance/instance.js";
import { resolveSecret } from "../../../../secrets/reference.js";
import { apiUrl } from "../../daemon-api.js";
import type { Tunnel } from "../../provider.js";

export const zrokSettings = z.strictObject({
  provider: z.literal("zrok"),
  /** The agent takes the first free port from 8888 on. */
  agent: apiUrl.default("http://127.0.0.1:8888"),
  api: apiUrl.default("https://api-v2.zrok.io"),
  apiVersion: z.literal([1, 2]).default(2),
  accountToken: z.string().optional(),
});

export type ZrokTunnel = Tunnel<z.output<typeof zrokSettings>>;

const agentShare = z.object({
  /** Empty for a share that failed to start, which goes by the id of its failure. */
  token: z.string().default(""),
  shareMode: z.string(),
  backendMode: z.string().default(""),
  frontendEndpoint: z.array(z.string()).default([]),
  backendEndpoint: z.string().default(""),
  closed: z.boolean().default(false),
  status: z.string().default("active"),
  failure: z.object({ id: z.string(), lastError: z.string().default("") }).nullish(),
});

export type AgentShare = z.output<typeof agentShare>;

const agentStatus = z.object({ shares: z.array(agentShare) });

/** The agent's gateway. It takes the fields of a request in the query, and ignores a body. */
export class ZrokAgent {
  readonly #client: HttpClient;

  constructor({ settings }: ZrokTunnel) {
    this.#client = new HttpClient({ name: "the zrok agent", baseUrl: settings.agent, timeoutMs: 60_000 });
  }

  status(): Promise<z.output<typeof agentStatus>> {
    return this.#client.json(agentStatus, { path: "/v1/agent/status" });
  }

  /** Returns the share's token. */
  async share(mode: "public" | "private", query: HttpRequest["query"]): Promise<string> {
    const path = mode === "public" ? "/v1/agent/sharePublic" : "/v1/agent/sharePrivate";
    return (await this.#client.json(z.object({ token: z.string().min(1) }), { method: "POST", path, query })).token;
  }

  async release(token: string): Promise<void> {
    await this.#client.request({ method: "POST", path: "/v1/agent/releaseShare", query: { token } });
  }
}

const overview = z.object({
  accountLimited: z.boolean().default(false),
  environments: z
    .array(
      z.object({
        environment: z.object({ description: z.string().optional(), limited: z.boolean().optional() }).optional(),
        shares: z
          .array(z.object({ shareMode: z.string().optional(), frontendEndpoints: z.array(z.string()).nullish() }))
          .nullish(),
      }),
    )
    .nullish(),
});

export interface Account {
  limited: boolean;
  environments: { description?: string; limited?: boolean; public: string[]; private: number }[];
}

/** The account's shares on every machine. Private ones are only counted, since a token alone may open one. */
export async function accountOverview(instance: Instance, { settings }: ZrokTunnel): Promise<Account | undefined> {
  const { api, apiVersion, accountToken } = settings;
  if (accountToken === undefined) return undefined;
  const client = new HttpClient({
    name: "zrok",
    baseUrl: api,
    headers: { accept: "application/zrok.v1+json" },
    authorize: async (fresh) => ({ "x-token": await resolveSecret(instance, accountToken, { fresh }) }),
  });
  const { accountLimited, environments } = await client.json(overview, { path: `/api/v${apiVersion}/overview` });
  return {
    limited: accountLimited,
    environments: (environments ?? []).map(({ environment, shares }) => ({
      ...environment,
      public: (shares ?? []).flatMap((share) => (share.shareMode === "public" ? (share.frontendEndpoints ?? []) : [])),
      private: (shares ?? []).filter(({ shareMode }) => shareMode !== "public").length,
    })),
  };
}
