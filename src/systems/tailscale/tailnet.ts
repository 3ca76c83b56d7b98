import type { Context } from "../../changes/context.js";
import { attempt, Failure } from "../../errors.js";
import { isRecord } from "../../formats/data.js";
import { jsonFormat } from "../../formats/json/index.js";
import { pendingRoutes, servedRoutes } from "./api/inventory.js";
import type { Device, User } from "./api/model.js";
import { backendOf } from "./backend.js";
import { userFinder } from "./policy/headscale-users.js";
import type { AccessState, Dialect, Policy, Tailnet } from "./policy/index.js";

/** What errors call the policy. */
export const POLICY_FILE = "policy.hujson";

export function parsePolicy(text: string): Policy {
  const policy = jsonFormat.parse(text, POLICY_FILE);
  if (isRecord(policy.data) && /\{/.test(text)) return policy;
  throw new Failure("invalid_input", `${POLICY_FILE}:1: a policy is one JSON object.`);
}

/** The tailnet's devices and users at one moment. */
export interface Members {
  devices: Device[];
  users: User[];
  dialect: Dialect;
  /** Why the users could not be read; a credential's scopes need not cover them. */
  usersUnknown?: string;
}

export async function readMembers(context: Pick<Context, "instance" | "signal">): Promise<Members> {
  const backend = backendOf(context);
  const [devices, users, dialect] = await Promise.all([
    backend.devices(),
    attempt(() => backend.users()),
    backend.dialect(),
  ]);
  if (!(users instanceof Failure)) return { devices, users, dialect };
  // On Headscale, no name in the policy can be resolved without them.
  if (dialect.headscale) throw users;
  return { devices, users: [], dialect, usersUnknown: `The users and their roles could not be read: ${users.message}` };
}

/** For each user's id, a name that fits them alone. Headscale's users can share an email address, or even a name. */
function uniqueNames({ users, dialect }: Members): Map<string, string> {
  if (!dialect.headscale) return new Map();
  const usersNamed = userFinder(users);
  return new Map(
    users.map(({ id, loginName, alias }) => {
      const unique = [loginName, alias].find((name) => name && usersNamed(name).length === 1);
      return [id, unique ?? `${loginName} (id ${id})`];
    }),
  );
}

/** As the policy engine takes it. */
export function tailnetOf(members: Members): Tailnet {
  const names = uniqueNames(members);
  return {
    dialect: members.dialect,
    users: members.users.map((user) => ({ ...user, loginName: names.get(user.id) ?? user.loginName })),
    devices: members.devices.map((device) => ({
      id: device.nodeId,
      name: device.name,
      addresses: device.addresses,
      user: names.get(device.userId ?? "") ?? device.user,
      tags: device.tags,
      routes: servedRoutes(device),
      pendingRoutes: pendingRoutes(device),
      sharedIn: device.isExternal,
    })),
  };
}

export function accessState(policyText: string, members: Members): AccessState {
  return { policy: parsePolicy(policyText), tailnet: tailnetOf(members) };
}
