import type { ClientSource } from "../../routes/client-source.js";
import type { Route } from "./provider.js";

/** By provider, the header that it sets itself on every HTTP request. zrok, i2pd and Tela have none. */
export const CLIENT_HEADERS = new Map<string, ClientSource>([
  ["cloudflare", "cf-connecting-ip"],
  ["cloudflared", "cf-connecting-ip"],
  ["ngrok", "x-forwarded-for"],
  ["tailscale-serve", "x-forwarded-for"],
]);

/** A route that carries plain TCP adds no header. */
export function clientSourceOf({ kind, entry, service }: Route): ClientSource | undefined {
  if (!entry.startsWith("http") || !/^(http|ws)/.test(service)) return undefined;
  return [...CLIENT_HEADERS].find(([provider]) => kind.startsWith(`tunnel.${provider}-`))?.[1];
}
