import type { ReservedEndpoint } from "../../changes/context.js";
import type { AnyKind } from "../../changes/kind.js";
import type { Instance } from "../../instance/instance.js";
import { hostNameOf } from "../../routes/match.js";
import { gatewayStatus } from "./gateway-control.js";
import { gatewayKind } from "./gateway-kind.js";
import { replayKind } from "./replay-kind.js";
import { routeKind } from "./route-kind.js";
import { hasLocalEnding } from "./service.js";
import { SERVICES_FILE } from "./services-file.js";
import { gatewaySettings } from "./settings.js";
import { guestsKind } from "./shares/guests-kind.js";
import { shareKind } from "./shares/share-kind.js";

export { checks } from "./checks.js";

export const kinds: AnyKind[] = [routeKind, gatewayKind, replayKind, shareKind, guestsKind];

export async function reservedEndpoints(instance: Instance): Promise<ReservedEndpoint[]> {
  const settings = gatewaySettings(instance);
  const servesHost = (host: string): boolean => hasLocalEnding(hostNameOf(host));
  // A running gateway keeps the ports that it started with.
  const own = [settings, await gatewayStatus(instance)].flatMap(({ httpPort, httpsPort, metricsPort = 0 }) => [
    { host: "localhost", port: httpPort, what: "the gateway's own HTTP port", servesHost },
    { host: "localhost", port: httpsPort, what: "the gateway's own HTTPS port", servesHost },
    { host: "localhost", port: metricsPort, what: "the gateway's metrics port" },
  ]);
  const caddy = settings.engine === "caddy" ? [{ ...settings.caddyAdmin, what: "Caddy's admin API" }] : [];
  return [...own, ...caddy].filter(({ port }) => port !== 0);
}

export function managedFiles(instance: Instance): Promise<string[]> {
  return Promise.resolve([instance.path(SERVICES_FILE)]);
}
