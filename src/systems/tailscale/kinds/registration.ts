import { z } from "zod";
import { defineKind } from "../../../changes/kind.js";
import { attempt, Failure } from "../../../errors.js";
import { reasonGiven } from "../../../http/client.js";
import { Api } from "../api/api.js";
import { node } from "../api/headscale-replies.js";
import { hasExpired } from "../api/inventory.js";
import { requireDevice, shortName } from "../api/lookup.js";
import { backendOf, headscaleVersion } from "../backend.js";
import { disconnects } from "../caller.js";
import { isPending, widensAccess } from "./shapes.js";

/** `known`: the node was in the tailnet before and only logged in again, so an undo expires it and keeps it. */
const registrationRef = z.object({ id: z.string(), known: z.boolean().optional() });
/** Only a plan has these fields. */
const registration = z.object({ user: z.string().optional(), authId: z.string().optional() });

/** A Headscale node that waits at `tailscale up` is let in. Its undo takes the node out again. */
export const registrationKind = defineKind<z.output<typeof registrationRef>, z.output<typeof registration>>({
  type: "api",
  name: "tailscale.device-registration",
  ref: registrationRef,
  state: registration,
  volatile: true,
  label: (ref) => (isPending(ref) ? "a new device" : `the registration of device ${ref.id}`),
  hasPendingId: isPending,
  async read(ref, context) {
    const device = isPending(ref) ? null : await backendOf(context).device(ref.id);
    // The server's clock may be ahead of this one.
    return device && !(ref.known && hasExpired(device, Date.now() + 5000)) ? {} : null;
  },
  async write({ ref, after }, context) {
    const backend = backendOf(context);
    if (!after) return ref.known ? backend.expireDevice(ref.id) : backend.deleteDevice(ref.id);
    const { user, authId } = after;
    const [earlier, version] = await Promise.all([backend.devices(), headscaleVersion(context)]);
    // 0.29 brought the second path, and deprecated the first.
    const request =
      (version?.minor ?? 0) < 29
        ? { path: "/node/register", query: { user, key: authId } }
        : { path: "/auth/register", json: { user, authId } };
    const reply = await attempt(() => new Api(context).json(z.object({ node }), { method: "POST", ...request }));
    if (reply instanceof Failure) {
      if (!/registration cache|registration expired/.test(reasonGiven(reply))) throw reply;
      const hint =
        'A request lasts 15 minutes by default. Run "tailscale up" on the device again, and use the link that it prints.';
      throw new Failure("not_found", `No device is waiting with the id ${authId}.`, hint, reply.details);
    }
    const { nodeId, addresses } = reply.node;
    const known = earlier.some((device) => device.nodeId === nodeId) || undefined;
    return { ref: { id: nodeId, known }, result: { deviceId: nodeId, name: shortName(reply.node), addresses } };
  },
  async assess({ ref, after }, context) {
    if (after) {
      return widensAccess(
        `the device that showed this link joins the tailnet as ${after.user}. Headscale does not say beforehand which device that is.`,
      );
    }
    const device = await requireDevice(backendOf(context), ref.id);
    return { ...disconnects(context, device), irreversible: `${shortName(device)} would have to log in again.` };
  },
});
