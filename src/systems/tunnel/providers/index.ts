import type { AnyProvider } from "../provider.js";

/** By the value of `provider:` in netwright.yaml. */
export const PROVIDERS: Record<string, () => Promise<{ provider: AnyProvider }>> = {
  cloudflared: () => import("./cloudflared/index.js"),
  cloudflare: () => import("./cloudflare/index.js"),
  "tailscale-serve": () => import("./tailscale-serve/index.js"),
  i2pd: () => import("./i2pd/index.js"),
  zrok: () => import("./zrok/index.js"),
  ngrok: () => import("./ngrok/index.js"),
  tela: () => import("./tela/index.js"),
};
