import { createHash, randomUUID, X509Certificate } from "node:crypto";
import type { FakeReply, FakeRequest } from "../support/network.js";
import { BASE_ENTITY, ok } from "./ziti-management.js";
import { Refusal, type ZitiStore } from "./ziti-store.js";

export type ZitiRequest = FakeRequest & { peer?: X509Certificate };

const redirect = (location: string): FakeReply => ({ status: 302, headers: { location } });
const bearer = ({ headers }: FakeRequest) => headers.authorization?.replace("Bearer ", "");

export function issuerOf(store: ZitiStore, certificate?: X509Certificate) {
  return store.all("cas").find((ca) => ca.isVerified && certificate?.verify(new X509Certificate(ca.certPem).publicKey));
}

/** The fake reads only the claim that SPIFFE needs. */
export function externalIdOf(ca, certificate: X509Certificate) {
  const { location, matcherCriteria } = ca?.externalIdClaim ?? {};
  return location === "SAN_URI"
    ? new RegExp(`URI:(${matcherCriteria}:[^,]+)`).exec(certificate.subjectAltName)?.[1]
    : undefined;
}

/** Legacy sessions and the OIDC code flow. */
export class ZitiSessions {
  /** The tokens of an external signer, with the external id that each proves. */
  externalJwts = new Map<string, string>();
  accessTokenSeconds = 1800;
  redirectUris = /^http:\/\/(localhost|127\.0\.0\.1):\d+\/auth\/callback$/;
  /** Successful logins: "legacy password", "oidc cert", "oidc refresh". */
  logins: string[] = [];
  #store: ZitiStore;
  #sessions = new Map();
  #refreshTokens = new Map();
  #flows = new Map();

  constructor(store: ZitiStore) {
    this.#store = store;
  }

  expireAll() {
    this.#sessions.clear();
    this.#refreshTokens.clear();
  }

  identityOf(request: ZitiRequest) {
    const session = this.#sessions.get(request.headers["zt-session"] ?? bearer(request));
    const identity = this.#store.lists.identities.get(session?.identityId);
    const bound = !session?.fingerprint || session.fingerprint === request.peer?.fingerprint;
    const deleted = session?.apiSession && !this.#store.lists["api-sessions"].has(session.apiSession);
    if (!identity || identity.disabled || !bound || deleted) throw new Refusal(401, "UNAUTHORIZED");
    return identity;
  }

  #authenticate(method: string, request: ZitiRequest) {
    const store = this.#store;
    const { json, peer } = request;
    const own = (test) => store.lists.identities.get(store.all("authenticators").find(test)?.identityId);
    const external = (id) => id && store.all("identities").find(({ externalId }) => externalId === id);
    let identity;
    if (method === "password")
      identity = own((each) => each.password && each.username === json?.username && each.password === json.password);
    if (method === "ext-jwt") identity = external(this.externalJwts.get(bearer(request)));
    if (method === "cert" && peer) {
      const ca = issuerOf(store, peer);
      const known = (each) =>
        each.fingerprint === peer.fingerprint && (peer.issuer === "CN=signer" || ca?.isAuthEnabled);
      identity = own(known) ?? (ca?.isAuthEnabled && external(externalIdOf(ca, peer)));
    }
    if (!identity || identity.disabled) throw new Refusal(401, "INVALID_AUTH");
    return identity;
  }

  #issue(tokens: Map<string, object>, session: object, token: string = randomUUID()) {
    this.#store.secrets.push(token);
    tokens.set(token, session);
    return token;
  }

  legacy(request: ZitiRequest): FakeReply {
    const method = request.query.get("method");
    const { id, name, isMfaEnabled = false } = this.#authenticate(method, request);
    this.logins.push(`legacy ${method}`);
    const session = { identityId: id, apiSession: randomUUID() };
    const detail = this.#store.add("api-sessions", {
      id: session.apiSession,
      token: this.#issue(this.#sessions, session),
      identityId: id,
      identity: { id, name },
      authQueries: isMfaEnabled ? [{ typeId: "MFA", provider: "ziti" }] : [],
      authenticatorId: "a1",
      configTypes: [],
      ipAddress: "127.0.0.1",
      isCertExtendable: method === "cert",
      isMfaComplete: false,
      isMfaRequired: isMfaEnabled,
      expirationSeconds: 1800,
      expiresAt: new Date(Date.now() + 1_800_000).toISOString(),
    });
    return ok({ ...BASE_ENTITY, ...detail });
  }

  /** It ends OIDC access tokens alone. A refresh token goes on working. */
  revoke({ id, type }): FakeReply {
    this.#store.get("identities", id);
    this.#store.add("revocations", { id, type, expiresAt: new Date(Date.now() + 86_400_000).toISOString() });
    for (const [token, session] of this.#sessions)
      if (session.identityId === id && !session.apiSession) this.#sessions.delete(token);
    return ok({ id }, 201);
  }

  oidc(request: ZitiRequest, version: string): FakeReply {
    const { path, query, json } = request;
    if (path === "/oidc/token") return this.#token(new URLSearchParams(request.text));
    if (path === "/oidc/authorize") {
      const asked = Object.fromEntries(query);
      const known = asked.client_id === "openziti" && this.redirectUris.test(asked.redirect_uri);
      if (!known || asked.response_type !== "code" || asked.code_challenge_method !== "S256")
        return { status: 400, text: "invalid_request" };
      const id = randomUUID();
      this.#flows.set(id, asked);
      return redirect(`/oidc/login/username?authRequestID=${id}`);
    }
    const id = json?.id ?? query.get("id");
    const flow = this.#flows.get(id);
    if (!flow) return { status: 400, text: "unknown auth request" };
    if (path === "/oidc/authorize/callback") {
      if (!flow.identityId) return { status: 400, text: "interaction_required" };
      flow.code = randomUUID();
      return redirect(`${flow.redirect_uri}?code=${flow.code}&state=${flow.state}`);
    }
    const method = path.replace("/oidc/login/", "").replace("username", "password");
    let identity;
    try {
      identity = this.#authenticate(method, request);
    } catch (error) {
      // 1.6 writes the login page before it sets the status, so the status stays 200.
      if (method !== "password" || !version.startsWith("v1.")) throw error;
      return {
        text: "<html><p>The authentication request failed</p></html>",
        headers: { "content-type": "text/html" },
      };
    }
    if (identity.isMfaEnabled)
      return { json: { authQueries: [{ typeId: "TOTP" }] }, headers: { "totp-required": "true" } };
    Object.assign(flow, { identityId: identity.id, method, fingerprint: request.peer?.fingerprint });
    return redirect(`https://${request.headers.host}/oidc/authorize/callback?id=${id}`);
  }

  #token(form: URLSearchParams): FakeReply {
    const refreshing = form.get("grant_type") === "refresh_token";
    const challenge = createHash("sha256")
      .update(form.get("code_verifier") ?? "")
      .digest("base64url");
    const redeems = (flow) =>
      flow.code === form.get("code") &&
      flow.code_challenge === challenge &&
      flow.redirect_uri === form.get("redirect_uri");
    const flow = refreshing
      ? this.#refreshTokens.get(form.get("refresh_token"))
      : [...this.#flows.values()].find(redeems);
    if (!flow || form.get("client_id") !== "openziti") return { status: 400, json: { error: "invalid_grant" } };
    delete flow.code;
    this.#refreshTokens.delete(form.get("refresh_token"));
    this.logins.push(`oidc ${refreshing ? "refresh" : flow.method}`);
    return {
      json: {
        access_token: this.#issue(this.#sessions, flow, this.#store.signJwt({ jti: randomUUID() })),
        refresh_token: flow.scope.includes("offline_access") ? this.#issue(this.#refreshTokens, flow) : undefined,
        token_type: "Bearer",
        expires_in: this.accessTokenSeconds,
      },
    };
  }
}
