import type { AnyProvider } from "../provider.js";

/** By the value of `provider:` in netwright.yaml. */
export const PROVIDERS: Record<string, () => Promise<{ provider: AnyProvider }>> = {
  cloudflared: () => import("./cloudflared/index.js"),
  cloudflare: () => import("./cloudflare/index.js"),
};
