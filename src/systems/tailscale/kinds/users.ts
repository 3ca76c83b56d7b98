import { z } from "zod";
import type { Context } from "../../../changes/context.js";
import { type Assessment, defineKind } from "../../../changes/kind.js";
import { risk } from "../../../changes/risk.js";
import { apiPath } from "../../../http/api-path.js";
import { Api } from "../api/api.js";
import { isOwnedBy, matchUser, requireUser } from "../api/lookup.js";
import type { User } from "../api/model.js";
import { backendOf } from "../backend.js";
import { disconnectsAll } from "../caller.js";
import { assessAccess, joinAssessments } from "../policy-editing/access.js";
import { batch, withoutBatch } from "../policy-editing/effect.js";
import { idRef, type IdRef, settingKind } from "./shapes.js";

function losesDevices(context: Context, user: Pick<User, "id" | "loginName">): Promise<Assessment> {
  return disconnectsAll(context, (device) => isOwnedBy(device, user));
}

const roleState = z.object({ role: z.string(), batch });

export const roleKind = settingKind<IdRef, z.output<typeof roleState>>({
  name: "tailscale.user-role",
  overlap: { places: ({ ref }) => [["user", ref.id, "role"]] },
  ref: idRef,
  state: roleState,
  view: withoutBatch,
  label: ({ id }) => `the role of user ${id}`,
  async read({ id }, context) {
    const user = await backendOf(context).user(id);
    return user && { role: user.role ?? "member" };
  },
  put: ({ id }, { role }, context) => new Api(context).send("POST", apiPath`/users/${id}/role`, { role }),
  async assess({ ref, after }, context) {
    const { role } = after;
    const { loginName } = await requireUser(backendOf(context), ref.id);
    const effect = { roles: { [ref.id]: role } };
    const access = await assessAccess(context, { subject: `the role of ${loginName}`, effect, batch: after.batch });
    // The roles are not ranked: each one but member can do something that some other cannot.
    return joinAssessments(access, {
      risks:
        role === "member"
          ? []
          : [risk("widens_access", `It widens access: ${loginName} gets the rights of the role ${role}.`)],
      irreversible: role === "owner" ? "only the new owner can hand the tailnet back." : undefined,
    });
  },
});

export const approvalKind = settingKind({
  name: "tailscale.user-approval",
  overlap: { places: ({ ref }) => [["user", ref.id, "approval"]] },
  ref: idRef,
  state: z.object({ approved: z.boolean() }),
  label: ({ id }) => `the approval of user ${id}`,
  async read({ id }, context) {
    const user = await backendOf(context).user(id);
    return user && { approved: user.status !== "needs-approval" };
  },
  put: ({ id }, _state, context) => new Api(context).send("POST", apiPath`/users/${id}/approve`),
  assess: async ({ ref }, context) => ({
    risks: [
      risk(
        "widens_access",
        `It widens access: ${(await requireUser(backendOf(context), ref.id)).loginName} joins the tailnet.`,
      ),
    ],
    irreversible: "an approval cannot be withdrawn, though the user can be suspended.",
  }),
});

export const suspensionKind = settingKind({
  name: "tailscale.user-suspension",
  overlap: { places: ({ ref }) => [["user", ref.id, "suspension"]] },
  ref: idRef,
  state: z.object({ suspended: z.boolean() }),
  label: ({ id }) => `the suspension of user ${id}`,
  async read({ id }, context) {
    const user = await backendOf(context).user(id);
    return user && { suspended: user.status === "suspended" };
  },
  put: ({ id }, { suspended }, context) =>
    new Api(context).send("POST", apiPath`/users/${id}/${suspended ? "suspend" : "restore"}`),
  async assess({ ref, after }, context) {
    const { loginName } = await requireUser(backendOf(context), ref.id);
    if (!after.suspended)
      return { risks: [risk("widens_access", `It widens access: ${loginName} may use the tailnet again.`)] };
    const risks = [risk("outage", `The devices and API keys of ${loginName} stop working.`)];
    return joinAssessments({ risks }, await losesDevices(context, { id: ref.id, loginName }));
  },
});

const nameState = z.object({ name: z.string(), batch });

/** Headscale only. */
export const userNameKind = settingKind<IdRef, z.output<typeof nameState>>({
  name: "tailscale.user-name",
  overlap: { places: ({ ref }) => [["user", ref.id, "name"]] },
  ref: idRef,
  state: nameState,
  view: withoutBatch,
  label: ({ id }) => `the name of user ${id}`,
  async read({ id }, context) {
    const user = await backendOf(context).user(id);
    return user && { name: user.name ?? user.loginName };
  },
  put: ({ id }, { name }, context) => new Api(context).send("POST", apiPath`/user/${id}/rename/${name}`),
  async assess({ ref, before, after }, context) {
    const effect = { names: { [ref.id]: after.name } };
    return assessAccess(context, { subject: `the name of ${before.name}`, effect, batch: after.batch });
  },
});

/** The user themselves. Only Headscale can create one; until then the reference holds the name. */
export const userKind = defineKind({
  type: "api",
  name: "tailscale.user",
  overlap: { places: ({ ref }) => [["user", ref.id]] },
  ref: idRef,
  state: z.object({ loginName: z.string() }),
  label: ({ id }) => `user ${id}`,
  async read({ id }, context) {
    const user = matchUser(await backendOf(context).users(), id);
    return user && { loginName: user.loginName };
  },
  async write({ ref, after }, context) {
    if (after === null) return backendOf(context).deleteUser(ref.id);
    const request = { method: "POST", path: "/user", json: { name: after.loginName.replace(/@$/, "") } } as const;
    const { user } = await new Api(context).json(z.object({ user: idRef }), request);
    return { ref: user, result: { userId: user.id } };
  },
  async assess({ ref, before }, context) {
    if (before === null) return {};
    return {
      ...(await losesDevices(context, { ...ref, ...before })),
      irreversible: "a deleted user's devices and keys do not come back.",
    };
  },
});
