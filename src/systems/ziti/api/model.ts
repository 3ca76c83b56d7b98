import { z } from "zod";
import { listOf } from "../../../formats/go-list.js";

const strings = listOf(z.string());
const flag = z
  .boolean()
  .nullish()
  .transform((value) => value ?? false);
const optionalText = z
  .string()
  .nullish()
  .transform((text) => text || undefined);

export const mapping = z.record(z.string(), z.unknown());

const named = z.object({ id: z.string(), name: z.string(), tags: mapping.nullish() });

export interface Named {
  id: string;
  name: string;
}

/** One list of the management API. Its schema leaves out enrollment tokens, so that no read can pass one on. */
export interface Collection<Entity> {
  path: string;
  noun: string;
  schema: z.ZodType<Entity>;
  /** The tool that lists it. */
  tool?: string;
}

function collection<Entity>(path: string, noun: string, schema: z.ZodType<Entity>, tool?: string): Collection<Entity> {
  return { path, noun, schema, tool };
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
  externalIdClaim: externalIdClaim.nullish(),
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
