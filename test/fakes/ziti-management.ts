import { X509Certificate } from "node:crypto";
import type { FakeReply, FakeRequest } from "../support/network.js";
import { parseZitiFilter } from "./ziti-filter.js";
import { POLICY_LISTS, Refusal, ROLE_LISTS, type ZitiStore } from "./ziti-store.js";

export const ok = (data: object = {}, status = 200): FakeReply => ({ status, json: { data, meta: {} } });
export const BASE_ENTITY = { _links: {}, createdAt: "2026-01-01T00:00:00.000Z", updatedAt: "2026-01-01T00:00:00.000Z" };

const refTo = (entity) => entity && { id: entity.id, name: entity.name };

function extrasOf(store: ZitiStore, list: string, entity) {
  const ref = (other: string, id: string) => refTo(store.lists[other].get(id));
  const byMethod = (others, shown) =>
    Object.fromEntries(store.of(others, entity).map((each) => [each.method, shown(each)]));
  if (POLICY_LISTS.includes(list)) {
    const fields = Object.keys(ROLE_LISTS).filter((field) => entity[field]);
    const nameOf = (field, role) => (role[0] === "@" ? `@${ref(ROLE_LISTS[field], role.slice(1)).name}` : role);
    return Object.fromEntries(
      fields.map((field) => [`${field}Display`, entity[field].map((role) => ({ role, name: nameOf(field, role) }))]),
    );
  }
  switch (list) {
    case "identities":
      return {
        type: { id: entity.typeId, name: entity.typeId },
        authPolicy: { id: entity.authPolicyId },
        authenticators: byMethod("authenticators", ({ id, fingerprint, username }) => ({ id, fingerprint, username })),
        enrollment: byMethod("enrollments", ({ id, jwt, token, expiresAt, caId }) => ({
          id,
          jwt,
          token,
          expiresAt,
          caId,
          ca: ref("cas", caId),
        })),
        edgeRouterConnectionStatus: entity.hasEdgeRouterConnection ? "online" : "offline",
        hasEdgeRouterConnection: entity.hasEdgeRouterConnection ?? false,
        hasApiSession: false,
        isMfaEnabled: entity.isMfaEnabled ?? false,
        envInfo: {},
        sdkInfo: {},
      };
    case "authenticators":
      return { identity: ref("identities", entity.identityId), password: undefined };
    case "enrollments":
      return {
        identity: ref("identities", entity.identityId),
        edgeRouter: ref("edge-routers", entity.edgeRouterId),
        // The spec has the field, and the controller leaves it out.
        username: undefined,
      };
    case "configs":
      return { configType: ref("config-types", entity.configTypeId) };
    case "services":
      return { config: {}, permissions: ["Dial", "Bind"], postureQueries: [] };
    case "terminators":
      return {
        router: ref("edge-routers", entity.routerId),
        service: ref("services", entity.serviceId),
        address: "hosted:1",
        binding: "edge",
        identity: "",
        precedence: "default",
        cost: 0,
        dynamicCost: 0,
      };
    case "edge-routers": {
      const [{ jwt, token, expiresAt } = {}] = store.of("enrollments", entity);
      return {
        enrollmentJwt: jwt,
        enrollmentToken: token,
        enrollmentExpiresAt: expiresAt,
        hostname: "",
        supportedProtocols: {},
        syncStatus: "SYNC_UNKNOWN",
      };
    }
    default:
      return {};
  }
}

export function detailOf(store: ZitiStore, list: string, entity) {
  return { ...BASE_ENTITY, ...entity, ...extrasOf(store, list, entity) };
}

/** Ten by default, and silently no more than 500, in the order of the ids. */
export function pageOf(store: ZitiStore, list: string, entities: any[], query: URLSearchParams): FakeReply {
  const matches = parseZitiFilter(query.get("filter") ?? "");
  if (!matches) throw new Refusal(400, "INVALID_FILTER");
  const [offset, limit] = [Number(query.get("offset") ?? 0), Math.min(Number(query.get("limit") ?? 10), 500)];
  const all = entities.filter(matches).toSorted((a, b) => (a.id < b.id ? -1 : 1));
  const data = all.slice(offset, offset + limit).map((entity) => detailOf(store, list, entity));
  return { json: { data, meta: { pagination: { offset, limit, totalCount: all.length } } } };
}

function verifyCa(ca, pem: string) {
  if (ca.isVerified) throw new Refusal(409, "CA_ALREADY_VERIFIED");
  const [proof, issuer] = [new X509Certificate(pem), new X509Certificate(ca.certPem)];
  if (proof.subject !== `CN=${ca.verificationToken}`) throw new Refusal(400, "INVALID_COMMON_NAME");
  if (!proof.checkIssued(issuer) || !proof.verify(issuer.publicKey))
    throw new Refusal(400, "CERTIFICATE_FAILED_VALIDATION");
  ca.isVerified = true;
}

function act(
  store: ZitiStore,
  action: string,
  entity,
  argument: string,
  { json, text, query }: FakeRequest,
): FakeReply {
  switch (action) {
    case "GET identities policy-advice":
      return ok(store.advice(entity, store.get("services", argument)));
    case "GET services terminators":
      return pageOf(
        store,
        "terminators",
        store.all("terminators").filter(({ serviceId }) => serviceId === entity.id),
        query,
      );
    case "GET configs services":
      return pageOf(
        store,
        "services",
        store.all("services").filter(({ configs }) => configs.includes(entity.id)),
        query,
      );
    case "GET cas jwt":
      return {
        text: store.signJwt({ em: "ca", sub: entity.id, jti: entity.id }),
        headers: { "content-type": "application/jwt" },
      };
    case "POST cas verify":
      verifyCa(entity, text);
      return ok();
    case "POST identities disable": {
      const disabledUntil = json.durationMinutes
        ? new Date(Date.now() + json.durationMinutes * 60_000).toISOString()
        : null;
      Object.assign(entity, { disabled: true, disabledUntil });
      return ok();
    }
    case "POST identities enable":
      Object.assign(entity, { disabled: false, disabledUntil: null });
      return ok();
    case "POST enrollments refresh":
      store.refresh(entity, json.expiresAt);
      return ok();
    case "POST authenticators re-enroll": {
      const { identityId, username, method } = entity;
      const { id } = store.enroll({
        identityId,
        username,
        method: method === "cert" ? "ott" : method,
        expiresAt: json.expiresAt,
      });
      store.remove("authenticators", entity.id);
      return ok({ id }, 201);
    }
    case "POST authenticators request-extend":
      if (entity.method !== "cert") throw new Refusal(401, "UNAUTHORIZED");
      Object.assign(entity, { isExtendRequested: true, isKeyRollRequested: json.rollKeys });
      return ok();
    case "POST edge-routers re-enroll":
      for (const { id } of store.of("enrollments", entity)) store.remove("enrollments", id);
      store.enroll({ edgeRouterId: entity.id, method: "erott" });
      Object.assign(entity, { isVerified: false, isOnline: false });
      return ok();
    default:
      throw new Refusal(404, "NOT_FOUND");
  }
}

/** Answers an admin's request; `path` is what follows the API's base path. */
export function manage(store: ZitiStore, path: string, request: FakeRequest): FakeReply {
  const { method, json, query } = request;
  const [list, id, action, argument] = path.slice(1).split("/").map(decodeURIComponent);
  if (!store.lists[list]) throw new Refusal(404, "NOT_FOUND");
  if (id === undefined) {
    if (method === "GET") return pageOf(store, list, store.all(list), query);
    if (list === "enrollments") store.get("identities", json.identityId);
    return ok({ id: (list === "enrollments" ? store.enroll(json) : store.create(list, json)).id }, 201);
  }
  const entity = store.get(list, id);
  if (action) return act(store, `${method} ${list} ${action}`, entity, argument, request);
  if (method === "GET") return ok(detailOf(store, list, entity));
  if (method === "DELETE") store.remove(list, id);
  else store.update(list, id, json, method);
  return ok();
}
