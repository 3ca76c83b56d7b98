import { z } from "zod";
import type { Context } from "../../changes/context.js";
import { Failure, toFailure } from "../../errors.js";
import type { Instance } from "../../instance/instance.js";
import { notInEffect, observeTunnel, type OpenTunnel } from "./observe.js";
import type { Findings, Route, RouteInput, TunnelStatus } from "./provider.js";
import { PROVIDERS } from "./providers/index.js";
import { configuredNames, tunnelNamed, unknownTunnel } from "./settings.js";

export type { OpenTunnel };

const anyEntry = z.object({
  provider: z.string().refine((name) => Object.hasOwn(PROVIDERS, name), {
    error: () => `expected one of ${Object.keys(PROVIDERS).join(", ")}`,
  }),
});

async function openConfigured(instance: Instance, name: string): Promise<OpenTunnel> {
  const providerName = tunnelNamed(instance, name, anyEntry).settings.provider;
  const provider = (await PROVIDERS[providerName]?.())?.provider;
  if (!provider) throw new Failure("not_configured", `There is no tunnel provider named ${providerName}.`);
  return { ...tunnelNamed(instance, name, provider.settings), providerName, provider };
}

export async function checkTunnelSettings(instance: Instance): Promise<void> {
  for (const name of configuredNames(instance)) await openConfigured(instance, name);
}

export interface AllTunnels {
  tunnels: OpenTunnel[];
  /** Entries whose settings are wrong. One of them must not hide the others. */
  broken: { name: string; error: Failure }[];
}

export async function allTunnels(instance: Instance): Promise<AllTunnels> {
  const names = configuredNames(instance);
  const all: AllTunnels = { tunnels: [], broken: [] };
  for (const name of names) {
    try {
      const tunnel = await openConfigured(instance, name);
      const created = ((await tunnel.provider.created?.(tunnel, instance)) ?? []).map((own) => ({ ...tunnel, ...own }));
      all.tunnels.push(tunnel, ...created.filter((own) => !names.includes(own.name)));
    } catch (error) {
      all.broken.push({ name, error: toFailure(error) });
    }
  }
  return all;
}

export async function openTunnel(instance: Instance, name: string): Promise<OpenTunnel> {
  if (configuredNames(instance).includes(name)) return openConfigured(instance, name);
  const { tunnels, broken } = await allTunnels(instance);
  const found = tunnels.find((tunnel) => tunnel.name === name);
  if (found) return found;
  throw unknownTunnel(
    name,
    [...tunnels, ...broken].map((tunnel) => tunnel.name),
  );
}

/** Opens a tunnel for a write, refusing the arguments that mean nothing to its provider. */
export async function openForRoute(instance: Instance, name: string, input: RouteInput): Promise<OpenTunnel> {
  const tunnel = await openTunnel(instance, name);
  const takes: readonly string[] = tunnel.provider.takes;
  const foreign = Object.entries(input).filter(([key, value]) => value !== undefined && !takes.includes(key));
  if (foreign.length === 0) return tunnel;
  const names = foreign.map(([key]) => `"${key}"`).join(", ");
  const message = `The tunnel ${name} (${tunnel.providerName}) does not take ${names}.`;
  throw new Failure("invalid_input", message, `Its routes take: ${takes.join(", ")}.`);
}

export async function validateTunnel(tunnel: OpenTunnel, context: Context): Promise<Findings> {
  const { provider } = tunnel;
  try {
    if (provider.validate) return await provider.validate(tunnel, context);
    await provider.routes(tunnel, context);
    return { errors: [], warnings: [] };
  } catch (error) {
    if (error instanceof Failure && error.code === "invalid_input") return { errors: [error.message], warnings: [] };
    throw error;
  }
}

/** A connector that is up, but serves other routes than are stored, is degraded. */
export async function statusOf(tunnel: OpenTunnel, context: Context): Promise<TunnelStatus> {
  const { name, provider } = tunnel;
  const status = await provider.status(tunnel, context);
  if (status.state !== "healthy" || !provider.observe) return status;
  const seen = await observeTunnel(tunnel, await provider.routes(tunnel, context), context);
  const [first, ...more] = notInEffect(name, seen);
  if (first) {
    const others = more.length > 0 ? ` exposure_map shows ${more.length} more.` : "";
    return { ...status, state: "degraded", detail: `${first.message}${others} ${first.fix}` };
  }
  return seen.unverified
    ? { ...status, detail: `${status.detail} What it serves is not verified. ${seen.unverified}` }
    : status;
}

export async function withProtection(tunnel: OpenTunnel, routes: Route[], context: Context): Promise<Route[]> {
  return routes.length > 0 && tunnel.provider.protect ? tunnel.provider.protect(tunnel, routes, context) : routes;
}
