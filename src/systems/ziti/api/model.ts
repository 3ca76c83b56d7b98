import { z } from "zod";
import { isRecord } from "../../../formats/data.js";
import { optionalText, listOf } from "../../../formats/go-list.js";
import { isSecretName } from "../../../secrets/mask.js";
import { FABRIC_API } from "./controller.js";

const strings = listOf(z.string());
const flag = z
  .boolean()
  .nullish()
  .transform((value) => value ?? false);

export const mapping = z.record(z.string(), z.unknown());

const named = z.object({
  id: z.string(),
  name: z.string(),
  tags: mapping.nullish(),
  /** The names of the fields that the reply had. */
  sentFields: z.array(z.string()),
  /** The settings that netwright does not know, such as those of a later controller. */
  unknownFields: mapping,
});
export type Entity = z.output<typeof named>;

/** Fields that the controller reports, and that no write sets. */
const REPORTED = new Set(
  `_links createdAt updatedAt type authPolicy disabledAt edgeRouterConnectionStatus hasApiSession interfaces config
  permissions postureQueries certPem fingerprint enrollmentCreatedAt enrollmentJwt enrollmentToken supportedProtocols
  syncStatus unverifiedCertPem unverifiedFingerprint`.split(/\s+/),
);

/** The unknown settings that are kept with a change, so that an undo can make the entity again with them. */
export function restorableFields({ unknownFields }: Entity): Record<string, unknown> | undefined {
  const kept = Object.entries(unknownFields).filter(([field, value]) => value !== null && !isSecretName(field));
  return kept.length > 0 ? Object.fromEntries(kept) : undefined;
}

export interface Named {
  id: string;
  name: string;
}

/** One list of the management API. Its schema leaves out enrollment tokens, so that no read can pass one on. */
export interface Collection<Item> {
  /** Default: the management API. */
  base?: string;
  path: string;
  noun: string;
  schema: z.ZodType<Item>;
  /** The tool that lists it. */
  tool?: string;
}

function collection<Schema extends z.ZodObject>(
  path: string,
  noun: string,
  fields: Schema,
  tool?: string,
): Collection<z.output<Schema>> {
  const isUnknown = ([field]: [string, unknown]): boolean =>
    !Object.hasOwn(fields.shape, field) && !REPORTED.has(field);
  const annotate = (reply: unknown): unknown =>
    isRecord(reply)
      ? {
          ...reply,
          sentFields: Object.keys(reply),
          unknownFields: Object.fromEntries(Object.entries(reply).filter(isUnknown)),
        }
      : reply;
  return { path, noun, schema: z.preprocess(annotate, fields), tool };
}

export const enrollmentMethod = z.enum(["ott", "ottca", "updb"]);
export type EnrollmentMethod = z.output<typeof enrollmentMethod>;

const entityRef = z.object({ name: optionalText }).nullish();
const pending = z.object({ id: optionalText, expiresAt: optionalText, caId: optionalText, ca: entityRef }).nullish();
const authenticator = z.object({ id: optionalText, username: optionalText }).nullish();

const identity = named.extend({
  typeId: optionalText,
  roleAttributes: strings,
  isAdmin: flag,
  isDefaultAdmin: flag,
  isMfaEnabled: flag,
  permissions: strings,
  externalId: optionalText,
  authPolicyId: optionalText,
  disabled: flag,
  disabledUntil: optionalText,
  hasEdgeRouterConnection: flag,
  appData: mapping.nullish(),
  defaultHostingCost: z.number().nullish(),
  defaultHostingPrecedence: optionalText,
  serviceHostingCosts: mapping.nullish(),
  serviceHostingPrecedences: mapping.nullish(),
  authenticators: z.object({ cert: authenticator, updb: authenticator }).nullish(),
  enrollment: z.object({ ott: pending, ottca: pending, updb: pending }).nullish(),
  envInfo: z.object({ hostname: optionalText, os: optionalText }).nullish(),
  sdkInfo: z.object({ type: optionalText, version: optionalText }).nullish(),
});
export type Identity = z.output<typeof identity>;
export const IDENTITIES = collection("/identities", "identity", identity, "ziti_identity_list");

/** The controller never fills in the user name of an `updb` enrollment. */
const enrollment = z.object({
  id: z.string(),
  method: z.string(),
  expiresAt: z.string(),
  identity: entityRef,
  edgeRouter: entityRef,
  transitRouter: entityRef,
  caId: optionalText,
});
export type Enrollment = z.output<typeof enrollment>;
export const ENROLLMENTS = collection("/enrollments", "enrollment", enrollment, "ziti_enrollment_list");

// Go leaves out a flag that is false.
const authenticatorDetail = z.object({
  id: z.string(),
  method: z.string(),
  identityId: z.string(),
  identity: entityRef,
  certPem: optionalText,
  isIssuedByNetwork: flag,
  isExtendRequested: flag,
});
export const AUTHENTICATORS = collection("/authenticators", "authenticator", authenticatorDetail);

/** Logins of the older kind. An OIDC login is a signed token, of which the controller keeps no record. */
export const API_SESSIONS = collection(
  "/api-sessions",
  "API session",
  z.object({ id: z.string(), identityId: z.string() }),
);

export const externalIdClaim = z.object({
  location: z.string(),
  matcher: z.string(),
  matcherCriteria: z.string(),
  parser: z.string(),
  parserCriteria: z.string(),
  index: z.int(),
});

const ca = named.extend({
  certPem: z.string(),
  isVerified: flag,
  verificationToken: optionalText,
  isAuthEnabled: flag,
  isAutoCaEnrollmentEnabled: flag,
  isOttCaEnrollmentEnabled: flag,
  identityRoles: strings,
  identityNameFormat: z.string(),
  // "ziti edge update ca" leaves a claim whose fields are all empty, which means none and which no write accepts.
  externalIdClaim: z
    .preprocess((claim) => (isRecord(claim) && !claim.location ? undefined : claim), externalIdClaim.nullish())
    .optional(),
});
export type Ca = z.output<typeof ca>;
export const CAS = collection("/cas", "CA", ca, "ziti_ca_list");

export const CONFIG_TYPES = collection("/config-types", "config type", named);
export const POSTURE_CHECKS = collection("/posture-checks", "posture check", named);

const config = named.extend({ configTypeId: z.string().default(""), configType: entityRef, data: mapping });
export type Config = z.output<typeof config>;
export const CONFIGS = collection("/configs", "config", config);

const service = named.extend({
  roleAttributes: strings,
  configs: strings,
  encryptionRequired: flag,
  terminatorStrategy: optionalText,
  maxIdleTimeMillis: z.number().nullish(),
});
export type Service = z.output<typeof service>;
export const SERVICES = collection("/services", "service", service, "ziti_service_list");

const terminator = z.object({ serviceId: z.string(), routerId: z.string(), router: entityRef });
export const TERMINATORS = collection("/terminators", "terminator", terminator);

const circuit = z.object({
  id: z.string(),
  createdAt: optionalText,
  service: z.object({ id: optionalText, name: optionalText }),
  path: z.object({ nodes: listOf(entityRef) }).nullish(),
  /** The ids of the identities at its two ends. */
  tags: z.object({ clientId: optionalText, hostId: optionalText }).nullish(),
});
export const CIRCUITS = { ...collection("/circuits", "circuit", circuit), base: FABRIC_API };

const router = named.extend({
  roleAttributes: strings,
  isOnline: flag,
  isVerified: flag,
  isTunnelerEnabled: flag,
  disabled: flag,
  noTraversal: z.boolean().nullish(),
  cost: z.number().nullish(),
  appData: mapping.nullish(),
  hostname: optionalText,
  enrollmentExpiresAt: optionalText,
  versionInfo: z.object({ version: optionalText }).nullish(),
});
export type Router = z.output<typeof router>;
export const ROUTERS = collection("/edge-routers", "router", router, "ziti_router_list");

export const semantic = z.enum(["AnyOf", "AllOf"]);

const display = listOf(z.object({ role: z.string(), name: z.string() }));

/** The three sorts of policy differ only in which two lists of roles they join. */
const policy = named.extend({
  type: optionalText,
  semantic,
  isSystem: flag,
  identityRoles: strings,
  identityRolesDisplay: display,
  serviceRoles: strings,
  serviceRolesDisplay: display,
  edgeRouterRoles: strings,
  edgeRouterRolesDisplay: display,
  postureCheckRoles: strings,
  postureCheckRolesDisplay: display,
});
export type PolicyEntity = z.output<typeof policy>;

export const policyFamily = z.enum(["service", "edge-router", "service-edge-router"]);
export type PolicyFamily = z.output<typeof policyFamily>;

export function policiesOf(family: PolicyFamily): Collection<PolicyEntity> {
  return collection(`/${family}-policies`, `${family} policy`, policy, "ziti_policy_list");
}
