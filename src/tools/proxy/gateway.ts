import { gatewayKind } from "../../systems/proxy/gateway-kind.js";
import { proxyStatus as readStatus } from "../../systems/proxy/status.js";
import { defineTool, defineWriteTool } from "../define.js";

export const proxyStatus = defineTool({
  name: "proxy_status",
  title: "Gateway status",
  description:
    "Show whether the local gateway runs, its ports, its CA certificate's path and any error in services.yaml. Use it to build a service's URL, or when one fails.",
  resource: { path: "status", description: "The gateway's state" },
  core: true,
  run: (_input, { instance }) => readStatus(instance),
});

export const proxyStart = defineWriteTool({
  name: "proxy_start",
  title: "Start the gateway",
  description: "Start the local gateway; it outlives this session. Use it when services are stored but not live.",
  core: true,
  additive: true,
  input: {},
  async plan(_input, draft) {
    await draft.set(gatewayKind, {}, { running: true });
    return { summary: "Start the gateway" };
  },
});

export const proxyStop = defineWriteTool({
  name: "proxy_stop",
  title: "Stop the gateway",
  description: "Stop the local gateway; its services stay stored. Use it to free or change its ports.",
  // Stopping the gateway only closes ports, and is the way out of a mistake in its own section.
  worksWithBroken: "gateway",
  input: {},
  async plan(_input, draft) {
    await draft.set(gatewayKind, {}, { running: false });
    return { summary: "Stop the gateway" };
  },
});
