import { z } from "zod";
import { listOf } from "../../../formats/go-list.js";
import { type Device, device, type Key, time, type User } from "./model.js";

// Headscale's objects, turned into Tailscale's.

const strings = listOf(z.string());

/** A policy names a user by email address, or by name with "@" appended. */
export function headscaleNames(name: string, email?: string): Pick<User, "loginName" | "alias" | "name" | "email"> {
  const byName = name.includes("@") ? name : `${name}@`;
  const loginName = email ?? byName;
  return { loginName, alias: byName === loginName ? undefined : byName, name, email };
}

export const user = z
  .object({
    id: z.string(),
    name: z.string(),
    email: z.string().nullish(),
    providerId: z.string().nullish(),
    displayName: z.string().nullish(),
    createdAt: time,
  })
  .transform(({ id, name, email, providerId, displayName, createdAt }): User => {
    return {
      id,
      ...headscaleNames(name, email || undefined),
      providerId: providerId || undefined,
      displayName: displayName || undefined,
      type: "member",
      role: "member",
      // Headscale can neither suspend a user nor keep one waiting.
      status: "active",
      created: createdAt,
    };
  });

// A node also carries its pre-auth key, in full if it is an old one; it is not read.
export const node = z
  .object({
    id: z.string(),
    name: z.string(),
    givenName: z.string(),
    ipAddresses: strings,
    user: user.nullish(),
    online: z.boolean().optional(),
    createdAt: time,
    lastSeen: time,
    expiry: time,
    tags: strings,
    approvedRoutes: strings,
    availableRoutes: strings,
  })
  .transform((given): Device =>
    device.parse({
      nodeId: given.id,
      name: given.givenName,
      hostname: given.name,
      addresses: given.ipAddresses,
      user: given.tags.length > 0 ? undefined : given.user?.loginName,
      userId: given.tags.length > 0 ? undefined : given.user?.id,
      tags: given.tags,
      connectedToControl: given.online ?? false,
      created: given.createdAt,
      lastSeen: given.lastSeen,
      expires: given.expiry,
      keyExpiryDisabled: given.expiry === undefined,
      authorized: true,
      advertisedRoutes: given.availableRoutes,
      enabledRoutes: given.approvedRoutes,
    }),
  );

export const key = z
  .object({
    id: z.string(),
    user: user.nullish(),
    reusable: z.boolean().optional(),
    ephemeral: z.boolean().optional(),
    used: z.boolean().optional(),
    createdAt: time,
    expiration: time,
    aclTags: strings,
  })
  .transform(({ id, user: owner, reusable, ephemeral, used, createdAt, expiration, aclTags }): Key => {
    const invalid = (used && !reusable) || (expiration !== undefined && Date.parse(expiration) <= Date.now());
    const times = { created: createdAt, expires: expiration };
    return {
      id,
      keyType: "auth",
      user: owner?.loginName,
      reusable,
      ephemeral,
      tags: aclTags,
      ...times,
      invalid: invalid || undefined,
    };
  });
