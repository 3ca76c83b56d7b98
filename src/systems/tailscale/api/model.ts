import { z } from "zod";
import { optionalText as text, listOf } from "../../../formats/go-list.js";
import type { Verdict } from "../../../formats/validation.js";
import type { Dialect } from "../policy/index.js";
import { requiredList } from "./api.js";

export const ROLES = ["owner", "member", "admin", "it-admin", "network-admin", "billing-admin", "auditor"] as const;

export const TAILSCALE_TAG = /^tag:[a-z][a-z\d-]*$/i;

/** "Never" comes as "", null or Go's zero time. */
export const time = text.transform((value) => (value?.startsWith("0001-") ? undefined : value));

const flag = z
  .boolean()
  .nullish()
  .transform((value) => value ?? undefined);

const strings = listOf(z.string());

/** Uses Tailscale's field names. Shared-in devices lack most fields. */
export const device = z
  .looseObject({
    id: text,
    nodeId: text,
    name: text,
    hostname: text,
    addresses: strings,
    user: text,
    /** Headscale only, where two users can have one login name. */
    userId: z.string().optional(),
    os: text,
    tags: strings,
    created: time,
    lastSeen: time,
    expires: time,
    connectedToControl: flag,
    keyExpiryDisabled: flag,
    authorized: flag,
    isExternal: flag,
    updateAvailable: flag,
    advertisedRoutes: strings,
    enabledRoutes: strings,
    tailnetLockKey: text,
    tailnetLockError: text,
  })
  .refine(({ id, nodeId }) => id ?? nodeId, "a device has no id")
  .transform((given) => ({
    ...given,
    nodeId: given.nodeId ?? given.id ?? "",
    name: given.name ?? given.hostname ?? "",
  }));

export type Device = z.output<typeof device>;

export const deviceRoutes = z.object({
  advertisedRoutes: requiredList(z.string()),
  enabledRoutes: requiredList(z.string()),
});

export type DeviceRoutes = z.output<typeof deviceRoutes>;

export const user = z.object({
  id: z.string(),
  loginName: z.string(),
  /** Headscale only: the other way in which a policy may name this user. */
  alias: text.optional(),
  /** Headscale only, like `email` and `providerId`. */
  name: text.optional(),
  email: text.optional(),
  /** Set for a user who logs in with OIDC. */
  providerId: text.optional(),
  displayName: text.optional(),
  type: text.optional(),
  role: text.optional(),
  status: text.optional(),
  deviceCount: z.number().optional(),
  created: time.optional(),
  lastSeen: time.optional(),
  currentlyConnected: flag.optional(),
});

export type User = z.output<typeof user>;

/** What a key allows. It does not include the secret. */
export const keySettings = z.object({
  keyType: z.string().optional(),
  description: z.string().optional(),
  expirySeconds: z.number().optional(),
  reusable: z.boolean().optional(),
  ephemeral: z.boolean().optional(),
  preauthorized: z.boolean().optional(),
  tags: z.array(z.string()).optional(),
  /** Headscale only: the owner. */
  user: z.string().optional(),
  /** In a plan: that user's id, if they exist already. */
  ownerId: z.string().optional(),
  scopes: z.array(z.string()).optional(),
  issuer: z.string().optional(),
  subject: z.string().optional(),
  audience: z.string().optional(),
  customClaimRules: z.record(z.string(), z.string()).optional(),
});

export type KeySettings = z.output<typeof keySettings>;

export interface Key extends KeySettings {
  id: string;
  created?: string;
  expires?: string;
  userId?: string;
  /** Revoked or expired. */
  invalid?: boolean;
}

export interface StoredPolicy {
  /** HuJSON. */
  text: string;
  etag: string;
  /** Headscale only: it reads the policy from a file, and the API cannot change it. */
  inFile?: boolean;
}

export const keyExpiry = z.object({
  keyExpiryDisabled: z.boolean(),
  /** Needed to turn it on again on Headscale, which forgets the time. */
  expires: z.string().optional(),
});

/** What Tailscale and Headscale both do. */
export interface Backend {
  name: "Tailscale" | "Headscale";
  /** The rules by which this server reads a policy. */
  dialect(): Promise<Dialect>;
  devices(): Promise<Device[]>;
  device(id: string): Promise<Device | null>;
  routes(id: string): Promise<DeviceRoutes>;
  setRoutes(id: string, routes: readonly string[]): Promise<void>;
  setTags(id: string, tags: readonly string[]): Promise<void>;
  renameDevice(id: string, name: string): Promise<void>;
  expireDevice(id: string): Promise<void>;
  setKeyExpiry(id: string, state: z.output<typeof keyExpiry>): Promise<void>;
  deleteDevice(id: string): Promise<void>;
  users(): Promise<User[]>;
  user(id: string): Promise<User | null>;
  deleteUser(id: string): Promise<void>;
  keys(): Promise<Key[]>;
  key(id: string): Promise<Key | null>;
  /** When the key that netwright logs in with ends, where `keys` does not list that key. */
  ownKeyEnd?(): Promise<string | undefined>;
  createKey(settings: KeySettings): Promise<{ id: string; secret?: string }>;
  revokeKey(id: string): Promise<void>;
  policy(): Promise<StoredPolicy>;
  /** Fails with `conflict` when the stored policy no longer has this ETag. */
  setPolicy(text: string, etag: string): Promise<void>;
  /** Undefined when the server has no way to check a policy without saving it. */
  validatePolicy(text: string): Promise<Verdict | undefined>;
}
