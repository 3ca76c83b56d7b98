import { z } from "zod";
import { defineKind } from "../../changes/kind.js";
import { askGateway } from "./control-socket.js";
import { startGateway, stopGateway } from "./gateway-control.js";

/** Whether the gateway runs. */
export const gatewayKind = defineKind({
  type: "api",
  name: "proxy.gateway",
  volatile: true,
  ref: z.object({}),
  state: z.object({ running: z.boolean() }),
  label: () => "the gateway",
  read: async (_ref, { instance }) => ({ running: (await askGateway(instance, "status")) !== undefined }),
  async write({ after }, { instance }) {
    if (!after?.running) {
      await stopGateway(instance);
      return {};
    }
    const { httpPort, httpsPort, warnings } = await startGateway(instance);
    return { result: { httpPort, httpsPort }, warnings };
  },
});
