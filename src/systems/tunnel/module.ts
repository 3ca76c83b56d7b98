import type { Context, ReservedEndpoint } from "../../changes/context.js";
import { valueAt } from "../../formats/data.js";
import type { Instance } from "../../instance/instance.js";
import { checkOf, failed } from "../check.js";
import type { Check, SystemModule } from "../system.js";
import { PROVIDERS } from "./providers/index.js";
import { allTunnels, type OpenTunnel, statusOf, validateTunnel } from "./tunnels.js";

async function reservedEndpoints(instance: Instance): Promise<ReservedEndpoint[]> {
  const { tunnels } = await allTunnels(instance);
  // A tunnel whose file is broken reports that itself, and must not open the admin ports of the others.
  const lists = await Promise.allSettled(
    tunnels.map(async (tunnel) => (await tunnel.provider.reservedEndpoints?.(tunnel, instance)) ?? []),
  );
  return lists.flatMap((list) => (list.status === "fulfilled" ? list.value : []));
}

async function managedFiles(instance: Instance): Promise<string[]> {
  const files = (await allTunnels(instance)).tunnels.map(({ settings }) => valueAt(settings, ["config"]));
  return files.flatMap((file) => (typeof file === "string" ? instance.path(file) : []));
}

function failedCheck(name: string, error: unknown): Check {
  const fix = `Check tunnels.${name} in netwright.yaml, and that what it names is there and running.`;
  return failed(`tunnel ${name}`, error, fix);
}

async function checksOf(tunnel: OpenTunnel, context: Context): Promise<Check[]> {
  const { name, provider } = tunnel;
  const { errors, warnings } = await validateTunnel(tunnel, context);
  const { state, detail } = await statusOf(tunnel, context);
  const run = (tool: string): string => `netwright call ${tool} '${JSON.stringify({ tunnel: name })}'`;
  const [finding, ...more] = [...errors, ...warnings];
  const running = state === "healthy" || state === "unknown";
  return [
    {
      name: `tunnel ${name} routes`,
      status: errors.length > 0 ? "fail" : finding ? "warn" : "ok",
      detail: (finding ?? "They are valid.") + (more.length > 0 ? ` (and ${more.length} more)` : ""),
      fix: finding && `Correct each finding of: ${run("tunnel_validate")}`,
    },
    checkOf(
      `tunnel ${name} health`,
      detail,
      !running && `Start or restart what serves it, then check with: ${run("tunnel_status")}`,
    ),
    ...((await provider.checks?.(tunnel, context)) ?? []),
  ];
}

async function checks(context: Context): Promise<Check[]> {
  const { tunnels, broken } = await allTunnels(context.instance);
  const lists = await Promise.all(
    tunnels.map((tunnel) => checksOf(tunnel, context).catch((error) => [failedCheck(tunnel.name, error)])),
  );
  return [...broken.map(({ name, error }) => failedCheck(name, error)), ...lists.flat()];
}

export async function loadModule(): Promise<SystemModule> {
  const loaded = await Promise.all(Object.values(PROVIDERS).map((load) => load()));
  return { kinds: loaded.flatMap(({ provider }) => provider.kinds), reservedEndpoints, managedFiles, checks };
}
