import type { Instance } from "../../instance/instance.js";
import { gatewaySettings, PORT_SETTINGS } from "./settings.js";

/** The ports below 1024 that the gateway's own process opens. With the caddy engine, Caddy opens those for traffic. */
export function lowPorts(instance: Instance): number[] {
  try {
    const settings = gatewaySettings(instance);
    const own = settings.engine === "builtin" ? PORT_SETTINGS : (["metricsPort"] as const);
    return own.map((name) => settings[name] ?? 0).filter((port) => port > 0 && port < 1024);
  } catch {
    // A service must be removable while the settings are broken.
    return [];
  }
}

/** What the owner must know about those ports after installing a service. */
export function lowPortsAdvice(
  ports: number[],
  { manager, user }: { manager: string; user?: string },
): string | undefined {
  const named = `${ports.length > 1 ? "ports" : "port"} ${ports.join(" and ")}`;
  if (ports.length === 0 || user === "root" || (!user && process.getuid?.() === 0)) return undefined;
  if (manager !== "systemd") return `Warning: ${manager} cannot let a user without root open ${named} on loopback.`;
  return user
    ? `The service may open ${named}. A gateway that is started outside it may not, so restart the service instead of using "proxy start".`
    : `Warning: systemd lets only a system service open ${named}. Install it as root, with --user and your name.`;
}
