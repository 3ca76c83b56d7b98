import type { Context } from "../../changes/context.js";
import { Failure } from "../../errors.js";
import { isRecord } from "../../formats/data.js";
import { jsonFormat } from "../../formats/json/index.js";
import { attempt } from "./api/api.js";
import { servedRoutes } from "./api/inventory.js";
import type { Device, User } from "./api/model.js";
import { backendOf } from "./backend.js";
import type { AccessState, Policy, Tailnet } from "./policy/index.js";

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
  /** Why the users could not be read; a credential's scopes need not cover them. */
  usersUnknown?: string;
}

export async function readMembers(context: Pick<Context, "instance" | "signal">): Promise<Members> {
  const backend = backendOf(context);
  const [devices, users] = await Promise.all([backend.devices(), attempt(() => backend.users())]);
  if (!(users instanceof Failure)) return { devices, users };
  return { devices, users: [], usersUnknown: `The users and their roles could not be read: ${users.message}` };
}

/** As the policy engine takes it. A Headscale user with two names goes by the one that the policy uses. */
export function tailnetOf({ devices, users }: Members, policyText: string): Tailnet {
  const used = (name: string): boolean => policyText.includes(`"${name}"`) || policyText.includes(`"${name}:`);
  const aliases = new Map(users.flatMap(({ loginName, alias }) => (alias && used(alias) ? [[loginName, alias]] : [])));
  return {
    users: users.map(({ loginName, role, type }) => ({ loginName: aliases.get(loginName) ?? loginName, role, type })),
    devices: devices.map((device) => ({
      id: device.nodeId,
      name: device.name,
      addresses: device.addresses,
      user: aliases.get(device.user ?? "") ?? device.user,
      tags: device.tags,
      routes: servedRoutes(device),
      sharedIn: device.isExternal,
    })),
  };
}

export function accessState(policyText: string, members: Members): AccessState {
  return { policy: parsePolicy(policyText), tailnet: tailnetOf(members, policyText) };
}
