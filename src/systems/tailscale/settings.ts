import { z } from "zod";
import { Failure } from "../../errors.js";
import { duration, parseDuration } from "../../formats/duration.js";
import type { Instance } from "../../instance/instance.js";

const text = z.string().trim().min(1).optional();

const section = z
  .strictObject({
    flavor: z.enum(["tailscale", "headscale"]).default("tailscale"),
    tailnet: text,
    apiUrl: text,
    apiKey: text,
    oauthClientId: text,
    oauthClientSecret: text,
    timeout: z.union([z.int().min(1), duration]).optional(),
  })
  .refine(
    (given) => !given.oauthClientId === !given.oauthClientSecret,
    "oauthClientId and oauthClientSecret go together",
  );

/** Secrets are still references here. */
export type Credential = { apiKey: string } | { clientId: string; clientSecret: string };

export interface TailscaleSettings {
  flavor: "tailscale" | "headscale";
  /** Without `/api/v2`. */
  apiUrl: string;
  timeoutMs: number;
  /** Undefined leaves it to Vault, and then to "-". */
  tailnet?: string;
  /** Undefined leaves it to Vault. */
  credential?: Credential;
}

/** Container set-ups pass unused variables as empty ones. */
function variable({ env }: Instance, name: string): string | undefined {
  return env[`TAILSCALE_${name}`]?.trim() || undefined;
}

function credentialFromEnvironment(instance: Instance, oauth: boolean): Credential | undefined {
  const clientId = oauth ? variable(instance, "OAUTH_CLIENT_ID") : undefined;
  const clientSecret = oauth ? variable(instance, "OAUTH_CLIENT_SECRET") : undefined;
  if (clientId && clientSecret) return { clientId, clientSecret };
  const apiKey = variable(instance, "API_KEY");
  if (apiKey) return { apiKey };
  if (!clientId && !clientSecret) return undefined;
  const missing = `TAILSCALE_OAUTH_CLIENT_${clientId ? "SECRET" : "ID"}`;
  throw new Failure("not_configured", `${missing} is not set, and OAuth needs both the id and the secret.`);
}

function timeoutOf(instance: Instance, setting: number | string | undefined): number {
  const given = String(setting ?? variable(instance, "TIMEOUT") ?? 30_000);
  const ms = /^\d+$/.test(given) ? Number(given) : parseDuration(given);
  if (ms && ms <= 3_600_000) return Math.ceil(ms);
  const name = setting === undefined ? "TAILSCALE_TIMEOUT" : "tailscale.timeout";
  throw new Failure("not_configured", `${name} is "${given}"; give milliseconds, from 1 to 3600000.`);
}

/** netwright.yaml wins over the environment, key by key; a credential counts as one key. */
export function tailscaleSettings(instance: Instance): TailscaleSettings {
  const { flavor, apiKey, oauthClientId, oauthClientSecret, ...given } = instance.section("tailscale", section);
  const hosted = flavor === "tailscale";
  const apiUrl = given.apiUrl ?? variable(instance, "API_URL") ?? (hosted ? "https://api.tailscale.com" : undefined);
  if (!apiUrl) throw new Failure("not_configured", "Headscale needs its address in tailscale.apiUrl.");
  if (!hosted && oauthClientId) {
    throw new Failure("not_configured", "Headscale takes tailscale.apiKey, not an OAuth client.");
  }
  const oauth = oauthClientId && oauthClientSecret && { clientId: oauthClientId, clientSecret: oauthClientSecret };
  return {
    flavor,
    apiUrl: apiUrl.replace(/(\/api\/v[12])?\/*$/, ""),
    timeoutMs: timeoutOf(instance, given.timeout),
    tailnet: given.tailnet ?? variable(instance, "TAILNET"),
    credential: oauth || (apiKey ? { apiKey } : credentialFromEnvironment(instance, hosted)),
  };
}
