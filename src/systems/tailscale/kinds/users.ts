import { z } from "zod";
import type { Context } from "../../../changes/context.js";
import { type Assessment, defineKind, type Kind } from "../../../changes/kind.js";
import { risk } from "../../../changes/risk.js";
import { apiPath } from "../../../http/api-path.js";
import { Api } from "../api/api.js";
import { isOwnedBy, matchUser, requireUser } from "../api/lookup.js";
import type { User } from "../api/model.js";
import { backendOf } from "../backend.js";
import { disconnectsAll } from "../caller.js";
import { assessAccess, joinAssessments } from "../policy-editing/access.js";
import { batch, withoutBatch } from "../policy-editing/effect.js";
import { idRef, type IdRef, settingKind, widensAccess } from "./shapes.js";

function losesDevices(context: Context, user: Pick<User, "id" | "loginName">): Promise<Assessment> {
  return disconnectsAll(context, (device) => isOwnedBy(device, user));
}

interface Field<State> {
  noun: string;
  state: z.ZodType<State>;
  of(user: User): NoInfer<State>;
  put(id: string, state: State, api: Api): Promise<void>;
  assess(user: User, after: State, context: Context): Assessment | Promise<Assessment>;
}

/** One field of a user, so that a change to another field does not block an undo. */
function fieldKind<State extends object>(field: Field<State>): Kind<IdRef, State> {
  return settingKind<IdRef, State>({
    name: `tailscale.user-${field.noun}`,
    overlap: { places: ({ ref }) => [["user", ref.id, field.noun]] },
    ref: idRef,
    state: field.state,
    view: withoutBatch,
    label: ({ id }) => `the ${field.noun} of user ${id}`,
    async read({ id }, context) {
      const user = await backendOf(context).user(id);
      return user && field.of(user);
    },
    put: ({ id }, state, context) => field.put(id, state, new Api(context)),
    assess: async ({ ref, after }, context) =>
      field.assess(await requireUser(backendOf(context), ref.id), after, context),
  });
}

export const roleKind = fieldKind({
  noun: "role",
  state: z.object({ role: z.string(), batch }),
  of: ({ role }) => ({ role: role ?? "member" }),
  put: (id, { role }, api) => api.send("POST", apiPath`/users/${id}/role`, { role }),
  async assess({ id, loginName }, after, context) {
    const { role } = after;
    const effect = { roles: { [id]: role } };
    const access = await assessAccess(context, { subject: `the role of ${loginName}`, effect, batch: after.batch });
    // The roles are not ranked: each one but member can do something that some other cannot.
    return joinAssessments(access, {
      ...(role !== "member" && widensAccess(`${loginName} gets the rights of the role ${role}.`)),
      irreversible: role === "owner" ? "only the new owner can hand the tailnet back." : undefined,
    });
  },
});

export const approvalKind = fieldKind({
  noun: "approval",
  state: z.object({ approved: z.boolean() }),
  of: ({ status }) => ({ approved: status !== "needs-approval" }),
  put: (id, _state, api) => api.send("POST", apiPath`/users/${id}/approve`),
  assess: ({ loginName }) => ({
    ...widensAccess(`${loginName} joins the tailnet.`),
    irreversible: "an approval cannot be withdrawn, though the user can be suspended.",
  }),
});

export const suspensionKind = fieldKind({
  noun: "suspension",
  state: z.object({ suspended: z.boolean() }),
  of: ({ status }) => ({ suspended: status === "suspended" }),
  put: (id, { suspended }, api) => api.send("POST", apiPath`/users/${id}/${suspended ? "suspend" : "restore"}`),
  async assess(user, { suspended }, context) {
    if (!suspended) return widensAccess(`${user.loginName} may use the tailnet again.`);
    const risks = [risk("outage", `The devices and API keys of ${user.loginName} stop working.`)];
    return joinAssessments({ risks }, await losesDevices(context, user));
  },
});

/** Headscale only. */
export const userNameKind = fieldKind({
  noun: "name",
  state: z.object({ name: z.string(), batch }),
  of: ({ name, loginName }) => ({ name: name ?? loginName }),
  put: (id, { name }, api) => api.send("POST", apiPath`/user/${id}/rename/${name}`),
  assess({ id, name, loginName }, after, context) {
    const effect = { names: { [id]: after.name } };
    return assessAccess(context, { subject: `the name of ${name ?? loginName}`, effect, batch: after.batch });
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
