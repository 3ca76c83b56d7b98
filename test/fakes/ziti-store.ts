import { randomBytes, randomUUID, X509Certificate } from "node:crypto";

/** An error reply of the controller. The reason of a 400 is in `cause`. */
export class Refusal extends Error {
  reply;

  constructor(status: number, code: string, cause?: object) {
    super(code);
    const error = { code, message: code.toLowerCase().replaceAll("_", " "), cause, requestId: "r1" };
    this.reply = { status, json: { error, meta: {} } };
  }
}

export const invalid = (field: string, reason: string) => new Refusal(400, "COULD_NOT_VALIDATE", { field, reason });

const POLICY = { tags: {} };
const DEFAULTS = {
  identities: {
    typeId: "Default",
    roleAttributes: [],
    isAdmin: false,
    isDefaultAdmin: false,
    disabled: false,
    externalId: null,
    authPolicyId: "default",
    permissions: [],
    appData: {},
    defaultHostingCost: 0,
    defaultHostingPrecedence: "default",
    serviceHostingCosts: {},
    serviceHostingPrecedences: {},
  },
  authenticators: {},
  "api-sessions": {},
  revocations: {},
  circuits: {},
  enrollments: {},
  cas: { identityNameFormat: "[caName]-[commonName]", externalIdClaim: undefined },
  "config-types": { schema: {} },
  configs: {},
  services: { roleAttributes: [], configs: [], terminatorStrategy: "smartrouting", maxIdleTimeMillis: 0 },
  terminators: {},
  "posture-checks": { roleAttributes: [], typeId: "MFA", version: 1 },
  "edge-routers": {
    roleAttributes: [],
    isOnline: false,
    isVerified: false,
    isTunnelerEnabled: false,
    disabled: false,
    noTraversal: false,
    cost: 0,
  },
  "service-policies": { ...POLICY, identityRoles: [], serviceRoles: [], postureCheckRoles: [] },
  "edge-router-policies": { ...POLICY, identityRoles: [], edgeRouterRoles: [], isSystem: false },
  "service-edge-router-policies": { ...POLICY, serviceRoles: [], edgeRouterRoles: [] },
};

const REQUIRED = {
  identities: ["name", "type", "isAdmin"],
  cas: ["name", "isAuthEnabled", "isAutoCaEnrollmentEnabled", "isOttCaEnrollmentEnabled", "identityRoles"],
  configs: ["name", "data"],
  services: ["name", "encryptionRequired"],
  "edge-routers": ["name"],
  "service-policies": ["name", "semantic", "type"],
  "edge-router-policies": ["name", "semantic"],
  "service-edge-router-policies": ["name", "semantic"],
};

export const ROLE_LISTS = {
  identityRoles: "identities",
  serviceRoles: "services",
  edgeRouterRoles: "edge-routers",
  postureCheckRoles: "posture-checks",
};
export const POLICY_LISTS = ["service-policies", "edge-router-policies", "service-edge-router-policies"];
const CLAIM_FIELDS = ["location", "matcher", "matcherCriteria", "parser", "parserCriteria", "index"];

function checkConfigData(type: string, data) {
  if (type === "intercept.v1") {
    const empty = ["protocols", "addresses", "portRanges"].find((key) => !(data[key]?.length > 0));
    if (empty) throw invalid(empty, "is required");
  }
  if (type !== "host.v1") return;
  for (const [fixed, forwarded] of [
    ["protocol", "forwardProtocol"],
    ["address", "forwardAddress"],
    ["port", "forwardPort"],
  ]) {
    if (fixed in data === forwarded in data) throw invalid(fixed, `exactly one of it and ${forwarded} is required`);
  }
}

/** The entities of one network, with the rules that the controller holds them to. */
export class ZitiStore {
  lists: Record<string, Map<string, any>> = Object.fromEntries(Object.keys(DEFAULTS).map((list) => [list, new Map()]));
  /** Every token that was ever issued. */
  secrets: string[] = [];
  signJwt: (claims: object) => string;

  constructor(signJwt) {
    this.signJwt = signJwt;
    for (const name of ["intercept.v1", "host.v1", "host.v2"]) this.add("config-types", { name });
  }

  all(list: string) {
    return [...this.lists[list].values()];
  }

  names(list: string) {
    return this.all(list)
      .map(({ name }) => name)
      .toSorted();
  }

  named(list: string, name: string) {
    return this.all(list).find((entity) => entity.name === name);
  }

  get(list: string, id: string) {
    const entity = this.lists[list]?.get(id);
    if (!entity) throw new Refusal(404, "NOT_FOUND");
    return entity;
  }

  of(list: "authenticators" | "enrollments", { id }) {
    return this.all(list).filter((entity) => entity.identityId === id || entity.edgeRouterId === id);
  }

  /** Adds an entity unchecked. */
  add(list: string, fields: object) {
    const entity = {
      id: randomBytes(7).toString("base64url").replaceAll("_", "."),
      tags: {},
      ...structuredClone(DEFAULTS[list]),
      ...fields,
    };
    this.lists[list].set(entity.id, entity);
    return entity;
  }

  #check(list: string, entity) {
    const others = this.all(list).filter(({ id }) => id !== entity.id);
    for (const field of ["name", "externalId", "fingerprint"]) {
      if (entity[field] && others.some((other) => other[field] === entity[field]))
        throw invalid(field, "duplicate value in unique index");
    }
    for (const [field, named] of POLICY_LISTS.includes(list) ? Object.entries(ROLE_LISTS) : []) {
      const roles = entity[field] ?? [];
      if (roles.length > 1 && roles.includes("#all")) throw invalid(field, "#all should be the only role");
      if (roles.some((role) => !/^[#@]/.test(role))) throw invalid(field, "roles start with # or @");
      if (roles.some((role) => role[0] === "@" && !this.lists[named].has(role.slice(1))))
        throw invalid(field, `no ${named} found with the given ids`);
    }
    if (entity.roleAttributes?.some((attribute) => /^[#@]/.test(attribute)))
      throw invalid("roleAttributes", "an attribute starts with neither # nor @");
    if (entity.externalIdClaim && CLAIM_FIELDS.some((field) => entity.externalIdClaim[field] == null)) {
      throw invalid("externalIdClaim", "every field is required");
    }
    if (entity.externalIdClaim?.location === "") throw invalid("externalIdClaim.location", "should be one of the enum");
    if (list === "configs") checkConfigData(this.get("config-types", entity.configTypeId).name, entity.data);
    if (list === "services") {
      const types = entity.configs.map((id) => this.get("configs", id).configTypeId);
      if (new Set(types).size < types.length) throw invalid("configs", "duplicate configs of one type");
    }
  }

  #require(list: string, body) {
    if (!REQUIRED[list]) throw new Refusal(405, "METHOD_NOT_ALLOWED");
    const missing = REQUIRED[list].find((field) => body?.[field] == null);
    if (missing) throw invalid(missing, `${missing} in body is required`);
  }

  create(list: string, body) {
    this.#require(list, body);
    const { enrollment, ...fields } = body;
    if (list === "cas") {
      const certificate = new X509Certificate(body.certPem);
      if (!certificate.ca) throw invalid("certPem", "certificate is not a CA");
      Object.assign(fields, {
        fingerprint: certificate.fingerprint,
        isVerified: false,
        verificationToken: randomUUID(),
      });
    }
    this.#check(list, { ...DEFAULTS[list], ...fields });
    const caId = enrollment?.ottca && this.get("cas", enrollment.ottca).id;
    const entity = this.add(list, fields);
    const method = ["ott", "ottca", "updb"].find((name) => enrollment?.[name]);
    if (method) this.enroll({ identityId: entity.id, method, caId, username: enrollment.updb });
    if (list === "edge-routers") this.enroll({ edgeRouterId: entity.id, method: "erott" });
    if (entity.isTunnelerEnabled) {
      const own = [`@${entity.id}`];
      this.add("identities", { id: entity.id, name: entity.name, typeId: "Router" });
      this.add("edge-router-policies", {
        id: entity.id,
        name: `edge-router-${entity.id}-system`,
        semantic: "AnyOf",
        isSystem: true,
        identityRoles: own,
        edgeRouterRoles: own,
      });
    }
    return entity;
  }

  /** PUT resets what it leaves out, also `laterSetting`, which stands for a field of a later version. PATCH replaces whole arrays. */
  update(list: string, id: string, body, method: "PUT" | "PATCH") {
    const entity = this.get(list, id);
    if (entity.isSystem) throw new Refusal(409, "ENTITY_CAN_NOT_BE_UPDATED");
    if (method === "PUT") this.#require(list, body);
    if (method === "PUT") delete entity.laterSetting;
    const updated = { ...entity, ...(method === "PUT" && { tags: {}, ...structuredClone(DEFAULTS[list]) }), ...body };
    if (updated.externalId === "") updated.externalId = null;
    if (list === "cas" && !body.externalIdClaim) updated.externalIdClaim = undefined;
    this.#check(list, updated);
    Object.assign(entity, updated);
  }

  remove(list: string, id: string) {
    const entity = this.get(list, id);
    if (entity.isDefaultAdmin || entity.isSystem || entity.typeId === "Router")
      throw new Refusal(409, "ENTITY_CAN_NOT_BE_DELETED");
    this.lists[list].delete(id);
    if (entity.isTunnelerEnabled) for (const own of ["identities", "edge-router-policies"]) this.lists[own].delete(id);
    for (const dependent of ["authenticators", "enrollments", "terminators"]) {
      for (const { id: key, identityId, edgeRouterId, caId, serviceId, routerId } of this.all(dependent)) {
        if ([identityId, edgeRouterId, caId, serviceId, routerId].includes(id)) this.lists[dependent].delete(key);
      }
    }
    for (const service of this.all("services")) service.configs = service.configs.filter((config) => config !== id);
    for (const policy of POLICY_LISTS.flatMap((policies) => this.all(policies))) {
      for (const field of Object.keys(ROLE_LISTS)) policy[field] &&= policy[field].filter((role) => role !== `@${id}`);
    }
  }

  enroll({ expiresAt = new Date(Date.now() + 3 * 3_600_000).toISOString(), ...fields }) {
    const owner = { id: fields.identityId ?? fields.edgeRouterId };
    if (this.of("enrollments", owner).some(({ method }) => method === fields.method))
      throw new Refusal(409, "ENROLLMENT_EXISTS");
    return this.add("enrollments", this.refresh(fields, expiresAt));
  }

  refresh(enrollment, expiresAt: string) {
    if (!(Date.parse(expiresAt) > Date.now())) throw invalid("expiresAt", "must be in the future");
    const token = randomUUID();
    const sub = enrollment.identityId ?? enrollment.edgeRouterId;
    const jwt = this.signJwt({ em: enrollment.method, jti: token, sub, exp: Math.floor(Date.parse(expiresAt) / 1000) });
    this.secrets.push(token, jwt);
    return Object.assign(enrollment, { token, jwt, expiresAt });
  }

  /** The entities that one role list of a policy selects. */
  selected(policy, field: string) {
    const roles = policy[field];
    const attributes = roles.filter((role) => role[0] === "#").map((role) => role.slice(1));
    return this.all(ROLE_LISTS[field]).filter(({ id, roleAttributes }) => {
      const held = attributes.filter((attribute) => roleAttributes.includes(attribute)).length;
      return (
        roles[0] === "#all" ||
        roles.includes(`@${id}`) ||
        (held > 0 && (policy.semantic === "AnyOf" || held === attributes.length))
      );
    });
  }

  advice(identity, service) {
    const covering = (list, field, entity) =>
      this.all(list).filter((policy) => this.selected(policy, field).includes(entity));
    const routers = (policies) => [...new Set(policies.flatMap((policy) => this.selected(policy, "edgeRouterRoles")))];
    const ofIdentity = routers(covering("edge-router-policies", "identityRoles", identity));
    const ofService = routers(covering("service-edge-router-policies", "serviceRoles", service));
    const allowed = covering("service-policies", "identityRoles", identity).filter((policy) =>
      this.selected(policy, "serviceRoles").includes(service),
    );
    return {
      isDialAllowed: allowed.some(({ type }) => type === "Dial") || undefined,
      isBindAllowed: allowed.some(({ type }) => type === "Bind") || undefined,
      identityRouterCount: ofIdentity.length || undefined,
      serviceRouterCount: ofService.length || undefined,
      commonRouters: ofIdentity
        .filter((router) => ofService.includes(router))
        .map(({ id, name, isOnline }) => ({ id, name, isOnline })),
    };
  }
}
