import { z } from "zod";
import { findUser, requireUser } from "../../systems/tailscale/api/lookup.js";
import { ROLES } from "../../systems/tailscale/api/model.js";
import { backendOf } from "../../systems/tailscale/backend.js";
import { planDeletion, planUserField } from "../../systems/tailscale/kinds/plans.js";
import { checkUserDeletion, checkUserName } from "../../systems/tailscale/kinds/preflight.js";
import { approvalKind, roleKind, suspensionKind, userKind, userNameKind } from "../../systems/tailscale/kinds/users.js";
import { defineTool, defineWriteTool, defineListTool } from "../define.js";
import { EXTRA, HEADSCALE_EXTRA, HOSTED, userId } from "./inputs.js";

export const userList = defineListTool({
  name: "tailscale_user_list",
  description: "List users with role and status. Use it to find the admins, or who awaits approval.",
  filters: {
    type: z.enum(["member", "shared", "all"]).optional(),
    role: z.enum([...ROLES, "all"]).optional(),
    status: z.enum(["active", "idle", "suspended", "needs-approval", "over-billing-limit"]).optional(),
  },
  async rows(filter, context) {
    const users = (await backendOf(context).users()).filter((user) =>
      (["type", "role", "status"] as const).every((key) => [undefined, "all", user[key]].includes(filter[key])),
    );
    return users.map(({ id, loginName, alias, type, role, status, deviceCount }) => ({
      id,
      loginName,
      alias,
      type,
      role,
      status,
      deviceCount,
    }));
  },
});

export const userGet = defineTool({
  name: "tailscale_user_get",
  description: "Show one user. Use it to see their role, status and last activity.",
  input: { userId },
  run: (input, context) => requireUser(backendOf(context), input.userId),
});

export const userApprove = defineWriteTool({
  ...HOSTED,
  name: "tailscale_user_approve",
  description: "Let a user into the tailnet. Use it when their status is needs-approval.",
  reversible: false,
  input: { userId },
  plan: (input, draft, context) =>
    planUserField(context, draft, input.userId, "Approve", approvalKind, { approved: true }),
});

export const userSuspend = defineWriteTool({
  ...HOSTED,
  name: "tailscale_user_suspend",
  description: "Suspend a user and their devices, or restore them with suspended: false. Use it when someone leaves.",
  input: { userId, suspended: z.boolean().default(true) },
  plan: ({ userId: sought, suspended }, draft, context) =>
    planUserField(context, draft, sought, suspended ? "Suspend" : "Restore", suspensionKind, { suspended }),
});

export const userRoleSet = defineWriteTool({
  ...HOSTED,
  name: "tailscale_user_role_set",
  description: "Change a user's role. Use it to give or take admin rights.",
  input: { userId, role: z.enum(ROLES) },
  plan: ({ userId: sought, role }, draft, context) =>
    planUserField(context, draft, sought, `Give the role ${role} to`, roleKind, { role }),
});

const userName = z.string().regex(/^[a-z][\w.-]+(@[\w.-]+)?$/i, "expected a name that starts with a letter");

export const userCreate = defineWriteTool({
  ...HEADSCALE_EXTRA,
  name: "tailscale_user_create",
  description: "Create a Headscale user. Use it before making their first key; one batch can do both.",
  additive: true,
  input: { name: userName },
  async plan({ name }, draft) {
    const existing = await draft.read(userKind, { id: name });
    await draft.set(userKind, { id: name }, existing ?? { loginName: name.includes("@") ? name : `${name}@` });
    return { summary: `Create the user ${name}` };
  },
});

export const userRename = defineWriteTool({
  ...HEADSCALE_EXTRA,
  name: "tailscale_user_rename",
  description:
    "Rename a Headscale user; the plan shows who gains and loses access. Use it in a batch with the policy edit that follows the name.",
  input: { userId, name: userName },
  async plan({ userId: sought, name }, draft, context) {
    const user = await requireUser(backendOf(context), sought);
    await checkUserName(context, draft, user, name);
    return planUserField(context, draft, user.id, `Give the name ${name} to`, userNameKind, { name });
  },
});

export const userDelete = defineWriteTool({
  toolset: EXTRA.toolset,
  name: "tailscale_user_delete",
  description: "Delete a user, for good. Use it once they and their devices are gone from the organisation.",
  reversible: false,
  input: { userId },
  async plan(input, draft, context) {
    const user = await findUser(backendOf(context), input.userId);
    if (user) await checkUserDeletion(context, draft, user);
    const plan = await planDeletion(draft, userKind, { id: user?.id ?? input.userId });
    return { ...plan, summary: `Delete the user ${user?.loginName ?? input.userId}` };
  },
});
