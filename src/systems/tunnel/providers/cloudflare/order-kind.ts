import { defineKind, type Kind } from "../../../../changes/kind.js";
import {
  holdsOrder,
  inOrder,
  ORDER_KIND,
  orderIn,
  type OrderRef,
  type OrderState,
  type OrderTransition,
} from "../../ingress/rule-order.js";
import { type RemoteTunnel, remoteTunnel } from "./account.js";
import { afterWriting } from "./api.js";
import { type Configuration, readConfiguration, requireRemote, writeConfiguration } from "./configuration.js";
import { verifyRule } from "./health.js";
import { concurrentEdit } from "./rule-kind.js";

function put(
  tunnel: RemoteTunnel,
  { config, ingress }: Configuration,
  order: OrderState | null,
): Promise<Configuration> {
  return writeConfiguration(tunnel, { ...config, ingress: inOrder(ingress.rules, order).map(({ entry }) => entry) });
}

/** As for a single rule, a race cannot be prevented, and the versions show when there was one. */
async function writeOrder(tunnel: RemoteTunnel, { ref, before, after }: OrderTransition): Promise<void> {
  const base = await readConfiguration(tunnel);
  requireRemote(tunnel, base);
  if (!holdsOrder(base.ingress.rules, { ref, before, after: before }))
    throw concurrentEdit(tunnel, "No route was moved.");
  const written = await put(tunnel, base, after);
  if (written.version <= base.version + 1) return;
  await afterWriting(put(tunnel, written, before));
  const lost = `Their edit (version ${written.version - 1}) was overwritten and must be made again. This change was undone.`;
  throw concurrentEdit(tunnel, lost);
}

export const remoteOrderKind: Kind<OrderRef, OrderState> = defineKind({
  ...ORDER_KIND,
  type: "api",
  name: "tunnel.cloudflare-order",
  read: async (ref, { instance, signal }) =>
    orderIn((await readConfiguration(await remoteTunnel(instance, ref.tunnel), signal)).ingress.rules, ref),
  write: async (step, { instance }) => writeOrder(await remoteTunnel(instance, step.ref.tunnel), step),
  verify: async (step, { instance, change }) =>
    verifyRule(await remoteTunnel(instance, step.ref.tunnel), step, change !== undefined),
});
