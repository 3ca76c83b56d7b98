import { type Discovery, flagValue, type Machine, realPathOf, type Start } from "../../../../host/discovery/machine.js";
import type { Instance } from "../../../../instance/instance.js";

export const programs = ["tailscaled"];

const TAILSCALED_SOCKET = "/var/run/tailscale/tailscaled.sock";

/** Serve and Funnel are kept in the daemon, whose socket is there while it runs. */
export async function find(machine: Machine, starts: readonly Start[]): Promise<Discovery[]> {
  const named = starts
    .filter(({ program, pid }) => program === "tailscaled" && pid !== undefined)
    .flatMap((start) => start.locate(flagValue(start.args, "socket") ?? TAILSCALED_SOCKET) ?? []);
  const usual = await machine.existing([
    TAILSCALED_SOCKET,
    "/run/tailscale/tailscaled.sock",
    "/var/run/tailscaled.socket",
  ]);
  return [...usual, ...named].map((socket) => ({
    program: "tailscaled",
    where: socket,
    sources: [],
    exposes: true,
    section: {
      path: ["tunnels", "tailscale"],
      settings: { provider: "tailscale-serve", socket: socket === TAILSCALED_SOCKET ? undefined : socket },
    },
  }));
}

export function identity({ socket = TAILSCALED_SOCKET }: Record<string, unknown>, instance: Instance): unknown {
  return typeof socket === "string" && realPathOf(instance.path(socket));
}
