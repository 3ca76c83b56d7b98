import { createHash, randomBytes } from "node:crypto";
import { z } from "zod";
import { Failure } from "../../../errors.js";
import type { HttpClient, HttpResponse } from "../../../http/client.js";
import { registerSecret } from "../../../secrets/scrub.js";

export type Credential =
  | { method: "password"; username: string; password: string }
  | { method: "ext-jwt"; jwt: string }
  /** The certificate is presented by the connection. */
  | { method: "cert" };

export interface Session {
  style: "oidc" | "legacy";
  headers: Record<string, string>;
  /** A legacy session has none: each request extends it. */
  renewAt?: number;
  refreshToken?: string;
  /** Only a legacy login says who it is for. */
  identityId?: string;
}

const CLIENT_ID = "openziti";
/** Among the controller's default redirect URIs. The code is read from the redirect; nothing connects here. */
const REDIRECT_URI = "http://localhost:8080/auth/callback";
const REDIRECTS = [302, 303];

function needsSecondFactor(): Failure {
  return new Failure(
    "not_configured",
    "The Ziti controller asks this identity for a second factor, which netwright cannot give.",
    "Log in as an identity whose auth policy needs none, such as an admin with a certificate.",
  );
}

function proofOf(credential: Credential): { json: object; headers: Record<string, string> } {
  const headers = { accept: "application/json" };
  if (credential.method === "cert") return { json: {}, headers };
  if (credential.method === "ext-jwt") {
    return { json: {}, headers: { ...headers, authorization: `Bearer ${credential.jwt}` } };
  }
  return { json: { username: credential.username, password: credential.password }, headers };
}

const legacyReply = z.object({
  data: z.object({ token: z.string(), identityId: z.string().nullish(), authQueries: z.array(z.unknown()).nullish() }),
});

export async function legacyLogin(http: HttpClient, base: string, credential: Credential): Promise<Session> {
  const { data } = await http.json(legacyReply, {
    method: "POST",
    path: `${base}/authenticate`,
    query: { method: credential.method },
    repeatable: true,
    ...proofOf(credential),
  });
  registerSecret(data.token);
  if (data.authQueries?.length) throw needsSecondFactor();
  return { style: "legacy", headers: { "zt-session": data.token }, identityId: data.identityId || undefined };
}

const tokenReply = z.object({
  access_token: z.string(),
  refresh_token: z.string().optional(),
  id_token: z.string().optional(),
  expires_in: z.number().default(1800),
});

async function redeem(http: HttpClient, grant: Record<string, string>): Promise<Session> {
  const body = new URLSearchParams({ client_id: CLIENT_ID, ...grant });
  // A grant works once, so repeating it after a cut connection does no harm.
  const reply = await http.json(tokenReply, { method: "POST", path: "/oidc/token", body, repeatable: true });
  for (const token of [reply.access_token, reply.refresh_token, reply.id_token]) if (token) registerSecret(token);
  return {
    style: "oidc",
    headers: { authorization: `Bearer ${reply.access_token}` },
    renewAt: Date.now() + reply.expires_in * 900,
    refreshToken: reply.refresh_token,
  };
}

function redirectParameter({ headers }: HttpResponse, name: string): string {
  const query = URL.parse(String(headers.location), REDIRECT_URI)?.searchParams;
  const value = query?.get(name);
  if (value) return value;
  const reason = query?.get("error_description") ?? query?.get("error") ?? `its redirect has no "${name}"`;
  throw new Failure("upstream_error", `The OIDC login of the Ziti controller failed: ${reason}.`);
}

/** OIDC cannot be used at this address. No credential was sent. */
export class OidcUnusable extends Failure {}

function whyOidcIsUnusable({ status }: HttpResponse): OidcUnusable {
  if (status !== 400) {
    return new OidcUnusable(
      "not_configured",
      "The Ziti controller does not serve OIDC at this address.",
      "Set ziti.login to auto or legacy.",
    );
  }
  const message = `The Ziti controller allows no OIDC login until "redirectURIs" of its edge-oidc API includes ${REDIRECT_URI}.`;
  return new OidcUnusable("not_configured", message);
}

/** A 200 in place of the redirect lists the factors that are still needed. On 1.6 it may be the login page again. */
function whyLoginStopped({ headers, text }: HttpResponse): Failure {
  if (headers["totp-required"] || /^\s*\{.*"authQueries"/s.test(text)) return needsSecondFactor();
  return new Failure("upstream_error", "Wrong user name or password.", undefined, { status: 401 });
}

/** The code flow with PKCE. Redirects are read, never followed. */
export async function oidcLogin(http: HttpClient, credential: Credential): Promise<Session> {
  const random = (): string => randomBytes(32).toString("base64url");
  const [verifier, state] = [random(), random()];
  const started = await http.request({
    path: "/oidc/authorize",
    query: {
      client_id: CLIENT_ID,
      response_type: "code",
      scope: "openid offline_access",
      redirect_uri: REDIRECT_URI,
      code_challenge: createHash("sha256").update(verifier).digest("base64url"),
      code_challenge_method: "S256",
      state,
      nonce: random(),
    },
    // A proxy that passes on the management API alone may refuse other paths in any of these ways.
    accept: [...REDIRECTS, 400, 401, 403, 404, 405],
  });
  if (!REDIRECTS.includes(started.status)) throw whyOidcIsUnusable(started);
  const id = redirectParameter(started, "authRequestID");
  const { json, headers } = proofOf(credential);
  const proven = await http.request({
    method: "POST",
    path: `/oidc/login/${credential.method === "password" ? "username" : credential.method}`,
    json: { ...json, id },
    headers,
    accept: REDIRECTS,
  });
  if (!REDIRECTS.includes(proven.status)) throw whyLoginStopped(proven);
  const granted = await http.request({ path: "/oidc/authorize/callback", query: { id }, accept: REDIRECTS });
  const code = redirectParameter(granted, "code");
  registerSecret(code);
  if (redirectParameter(granted, "state") !== state) {
    throw new Failure(
      "upstream_error",
      "The Ziti controller's OIDC reply has the wrong state, so it belongs to another login.",
    );
  }
  return redeem(http, { grant_type: "authorization_code", code, code_verifier: verifier, redirect_uri: REDIRECT_URI });
}

export function oidcRefresh(http: HttpClient, refreshToken: string): Promise<Session> {
  return redeem(http, { grant_type: "refresh_token", refresh_token: refreshToken });
}
