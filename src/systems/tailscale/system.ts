import type { Instance } from "../../instance/instance.js";
import type { System } from "../system.js";

// NAS_VAULT_ADDR stands for the convention that Vault holds the credential; Vault is not asked until a tool needs it.
const VARIABLES = ["TAILSCALE_API_KEY", "TAILSCALE_OAUTH_CLIENT_ID", "TAILSCALE_OAUTH_CLIENT_SECRET", "NAS_VAULT_ADDR"];

function features(instance: Instance): string[] {
  if (!instance.has("tailscale") && !VARIABLES.some((name) => instance.env[name]?.trim())) return [];
  return ["tailscale", instance.setting("tailscale", "flavor") === "headscale" ? "headscale" : "tailscale-hosted"];
}

export const tailscaleSystem: System = {
  name: "tailscale",
  section: "tailscale",
  features,
  checkSettings: async (instance) => (await import("./settings.js")).tailscaleSettings(instance),
  load: () => import("./module.js"),
  routing: () => import("./routing.js"),
  search: () => import("./search.js"),
  discovery: () => import("./discovery.js"),
  searchWords: {
    tailscale: "tailnet headscale",
    device: "machine node laptop phone computer peer server",
    user: "person people employee member account colleague",
    role: "admin owner auditor promote demote",
    suspend: "block ban lock freeze",
    "authorize approve": "authorize approve accept admit",
    key: "token credential",
    nameservers: "resolver",
    splitdns: "split domain zone internal",
    dns: "resolve query lookup",
    "webhook create": "notify notification alert slack discord",
    routes: "subnet exit cidr",
  },
  exposure: () => import("./exposure.js"),
};
