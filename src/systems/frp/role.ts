import type { Instance } from "../../instance/instance.js";

export type Role = "client" | "server";

export function roleByName(path: string): Role {
  return /(^|[\\/])frps[^\\/]*$/.test(path) ? "server" : "client";
}

/** `frp.role`, or else what the name of the file says. */
export function roleOf(instance: Instance): Role {
  const [role, config] = [instance.setting("frp", "role"), instance.setting("frp", "config")];
  if (role === "client" || role === "server") return role;
  return typeof config === "string" ? roleByName(config) : "client";
}
