import type { Context } from "../../../changes/context.js";
import type { Draft } from "../../../changes/plan/draft.js";
import { attempt, Failure } from "../../../errors.js";
import { valueAt } from "../../../formats/data.js";
import { nearest } from "../../../formats/validation.js";
import { headscaleNames } from "../api/headscale-replies.js";
import { describeDevice, isOwnedBy, matchUser, noSuchUser, shortName } from "../api/lookup.js";
import { type Device, TAILSCALE_TAG, type User } from "../api/model.js";
import { backendOf, isHeadscale } from "../backend.js";
import { stagedPolicy } from "../policy-editing/batch.js";
import { spelling } from "../policy-editing/entries.js";
import { parsePolicy } from "../tailnet.js";
import { deviceKind, nameKind, tagsKind } from "./devices.js";
import { userKind, userNameKind } from "./users.js";

// What the server would refuse is refused in the plan, so that a dry run fails too. Each check counts the writes that
// come earlier in the same batch.

function checkTagNames(context: Context, tags: readonly string[]): void {
  const headscale = isHeadscale(context);
  const wrong = tags.find((tag) => (headscale ? tag !== tag.toLowerCase() : !TAILSCALE_TAG.test(tag)));
  if (wrong === undefined) return;
  const rule = headscale
    ? "Headscale assigns only tags in lower case"
    : "a tag starts with a letter, and holds only letters, digits and dashes";
  throw new Failure("invalid_input", `"${wrong}" cannot be used: ${rule}.`);
}

/** A sentence for each tag that the policy does not define. Empty when the credential cannot read the policy. */
export async function undefinedTags(context: Context, draft: Draft, tags: readonly string[]): Promise<string[]> {
  checkTagNames(context, tags);
  const policy = tags.length > 0 ? await attempt(async () => parsePolicy(await stagedPolicy(draft))) : undefined;
  if (!policy || policy instanceof Failure) return [];
  const dialect = await backendOf(context).dialect();
  const defined = Object.keys(valueAt(policy.data, spelling(policy.data, ["tagOwners"])) ?? {});
  return tags
    .filter((tag) => !defined.some((each) => dialect.keyOf(each) === dialect.keyOf(tag)))
    .map((tag) => {
      const guess = nearest(tag, defined);
      return `"${tag}" is not defined in the policy's "tagOwners"${guess ? `; did you mean "${guess}"?` : "."}`;
    });
}

/** Returns warnings. */
export async function checkDeviceTags(
  context: Context,
  draft: Draft,
  device: Device,
  tags: readonly string[],
): Promise<string[]> {
  const unchanged = tags.length === device.tags.length && tags.every((tag) => device.tags.includes(tag));
  const missing = unchanged ? [] : await undefinedTags(context, draft, tags);
  const fix = "Define it first with tailscale_acl_edit; in a batch, put that edit before this change.";
  if (!isHeadscale(context)) return missing.map((sentence) => `${sentence} Tailscale will refuse it. ${fix}`);
  if (missing.length > 0) throw new Failure("invalid_input", missing.join(" "), fix);
  if (tags.length > 0 || unchanged) return [];
  const message = `Headscale cannot take the last tag off ${describeDevice(device)}.`;
  throw new Failure("invalid_input", message, "Give it another tag, or log it in again as a user.");
}

async function remainingDevices(context: Context, draft: Draft): Promise<Device[]> {
  const deleted = draft.staged(deviceKind).flatMap(({ ref, state }) => (state ? [] : ref.id));
  const tags = new Map(draft.staged(tagsKind).map(({ ref, state }) => [ref.id, state?.tags]));
  const names = new Map(draft.staged(nameKind).map(({ ref, state }) => [ref.id, state?.name]));
  return (await backendOf(context).devices())
    .filter(({ nodeId }) => !deleted.includes(nodeId))
    .map((device) => ({
      ...device,
      tags: tags.get(device.nodeId) ?? device.tags,
      name: names.get(device.nodeId) ?? device.name,
    }));
}

export async function checkDeviceName(context: Context, draft: Draft, device: Device, name: string): Promise<void> {
  if (!isHeadscale(context)) return;
  const holder = (await remainingDevices(context, draft)).find((each) => shortName(each) === name);
  if (!holder || holder.nodeId === device.nodeId) return;
  throw new Failure(
    "conflict",
    `The name ${name} belongs to device ${holder.nodeId}.`,
    "Rename or delete that device first.",
  );
}

export async function checkUserDeletion(context: Context, draft: Draft, user: User): Promise<void> {
  if (!isHeadscale(context)) return;
  const owned = (await remainingDevices(context, draft)).filter((device) => isOwnedBy(device, user));
  if (owned.length === 0) return;
  const more = owned.length > 10 ? `, and ${owned.length - 10} more` : "";
  throw new Failure(
    "conflict",
    `Headscale cannot delete ${user.loginName}, who still has devices: ${owned.slice(0, 10).map(describeDevice).join(", ")}${more}.`,
    "Delete or tag those devices first; that can be earlier in the same batch.",
  );
}

/** Headscale's users. One that the batch creates has no id yet, and its `id` is empty. */
export async function plannedUsers(context: Context, draft: Draft): Promise<User[]> {
  const staged = draft.steps
    .filter(({ kind }) => kind === userKind)
    .map(({ ref, after }) => ({ ...userKind.ref.parse(ref), after }));
  const names = new Map(draft.staged(userNameKind).map(({ ref, state }) => [ref.id, state?.name]));
  const kept = (await backendOf(context).users())
    .filter((user) => !staged.some(({ id }) => id === user.id))
    .map((user) => {
      const name = names.get(user.id);
      return name ? { ...user, ...headscaleNames(name, user.email) } : user;
    });
  return [...kept, ...staged.flatMap(({ id, after }) => (after ? { id: "", ...headscaleNames(id) } : []))];
}

export async function requirePlannedUser(context: Context, draft: Draft, sought: string): Promise<User> {
  const user = matchUser(await plannedUsers(context, draft), sought);
  if (user) return user;
  throw noSuchUser(sought);
}

export async function checkUserName(context: Context, draft: Draft, user: User, name: string): Promise<void> {
  if (user.name === name) return;
  if (user.providerId) {
    throw new Failure(
      "invalid_input",
      `${user.loginName} logs in with OIDC, so only the identity provider can rename them.`,
    );
  }
  const holder = (await plannedUsers(context, draft)).find(
    (each) => each.id !== user.id && [each.name, each.email].includes(name),
  );
  if (holder) throw new Failure("conflict", `Another user already has the name or email address ${name}.`);
}
