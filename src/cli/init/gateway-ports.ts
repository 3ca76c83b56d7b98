import { existsSync } from "node:fs";
import { obstacleAt } from "../../doctor/serve-checks.js";
import { errnoOf } from "../../errors.js";
import { createInstance } from "../../instance/create.js";
import { logLine } from "../../secrets/scrub.js";
import type { Runtime } from "../../server/runtime.js";
import { gatewayStatus } from "../../systems/proxy/gateway-control.js";
import { SERVICES_FILE } from "../../systems/proxy/services-file.js";
import { gatewaySettings } from "../../systems/proxy/settings.js";
import { acceptOffers, type Offer } from "./offers.js";

const TRIES = 20;

async function isTaken(port: number): Promise<boolean> {
  const obstacles = await Promise.all(["127.0.0.1", "::1"].map((host) => obstacleAt({ host, port })));
  return obstacles.some((obstacle) => errnoOf(obstacle) === "EADDRINUSE");
}

/**
 * Moves the gateway off a default port that another program has, and returns what to tell the owner. A port that the
 * owner chose, or that services may rely on already, stays.
 */
export async function avoidTakenPorts(runtime: Runtime, command: string): Promise<string[]> {
  const context = await runtime.context(runtime.actor("cli"));
  const { instance } = context;
  const settings = gatewaySettings(instance);
  if (settings.engine !== "builtin" || existsSync(instance.path(SERVICES_FILE))) return [];
  if ((await gatewayStatus(instance)).running) return [];
  const offers: Offer[] = [];
  for (const key of ["httpPort", "httpsPort"] as const) {
    const usual = settings[key];
    if (instance.setting("gateway", key) !== undefined || !(await isTaken(usual))) continue;
    let port = usual + 1;
    while (port < usual + TRIES && (await isTaken(port))) port++;
    const title = `Another program has port ${usual}, so the gateway takes ${port}; that is now gateway.${key} in netwright.yaml.`;
    offers.push({ title, path: ["gateway", key], settings: port });
  }
  if (offers.length > 0) await acceptOffers(context, offers, command);
  return offers.map(({ title }) => title);
}

/** For a command that is about to start the gateway. */
export async function makeRoomForGateway(runtime: Runtime, command: string): Promise<void> {
  await createInstance(runtime.dir);
  for (const note of await avoidTakenPorts(runtime, command)) logLine(note);
}
