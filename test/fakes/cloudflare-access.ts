import { randomBytes, randomUUID } from "node:crypto";
import type { FakeRequest } from "../support/network.js";

const READ_ONLY = ["id", "aud", "created_at", "app_count", "reusable"];

/** The Access part of an account: its team, its reusable policies, and its applications, which link to those. */
export class FakeAccess {
  team = "acme";
  policies: any[] = [];
  applications: any[] = [];
  /** False for a token without the Access permissions. */
  permitted = true;
  /** Revoking is a permission of its own. */
  mayRevoke = true;
  organization = {};
  groups: any[] = [];
  loginMethods: any[] = [];
  /** A policy is checked at login only. The token then works until the application's tokens are revoked. */
  #sessions: { application: string; email: string }[] = [];

  logIn(domain: string, email: string) {
    const application = this.applications.find((each) => each.domain === domain);
    const rules = this.#shown(application).policies.flatMap(({ include }) => include);
    if (!rules.some((rule) => rule.email?.email === email || email.endsWith(`@${rule.email_domain?.domain}`)))
      return false;
    this.#sessions.push({ application: application.id, email });
    return true;
  }

  isLoggedIn(email: string) {
    return this.#sessions.some((session) => session.email === email);
  }

  addPolicy(fields: object) {
    this.policies.push({
      exclude: [],
      require: [],
      ...fields,
      id: randomUUID(),
      created_at: "2026-01-01T00:00:00Z",
      reusable: true,
    });
    return this.policies.at(-1);
  }

  /** By default, one for the staff of example.com. */
  addApplication(
    name: string,
    domain: string,
    policy: object = { decision: "allow", include: [{ email_domain: { domain: "example.com" } }] },
  ) {
    const policies = [{ id: this.addPolicy({ name, ...policy }).id }];
    return this.#add({ name, type: "self_hosted", domain, policies });
  }

  /** With each application's name in place of its tag, which is new each time. A deleted one's tag stays as it is. */
  withNamedTags(data: unknown) {
    return JSON.parse(
      this.applications.reduce((text, { aud, name }) => text.replaceAll(aud, name), JSON.stringify(data)),
    );
  }

  snapshot() {
    const plain = (row) =>
      JSON.parse(JSON.stringify(row, (key, value) => (READ_ONLY.includes(key) ? undefined : value)));
    const byName = (rows) => Object.fromEntries(rows.map((row) => [row.name, plain(row)]));
    return {
      policies: byName(this.policies),
      applications: byName(this.applications.map((each) => this.#shown(each))),
    };
  }

  answer({ method, path, json }: FakeRequest, list: string, id: string | undefined, zones: { name: string }[]): any {
    if (!this.permitted) return { status: 403, message: "Authentication error" };
    if (list === "organizations")
      return { result: { name: this.team, auth_domain: `${this.team}.cloudflareaccess.com`, ...this.organization } };
    if (list === "groups") return { result: this.groups };
    if (list === "identity_providers") return { result: this.loginMethods };
    const rows = list === "apps" ? this.applications : this.policies;
    if (method === "GET") return { result: rows.map((row) => this.#shown(row)) };
    const row = rows.find((each) => each.id === id);
    if (id && !row) return { status: 404, message: "access.api.error.not_found" };
    if (path.endsWith("/revoke_tokens")) {
      if (!this.mayRevoke) return { status: 403, message: "Authentication error" };
      this.#sessions = this.#sessions.filter(({ application }) => application !== id);
      return { result: null };
    }
    if (method === "DELETE") {
      if (this.#shown(row).app_count > 0) return { status: 409, message: "the policy is in use by an application" };
      rows.splice(rows.indexOf(row), 1);
      return { result: { id } };
    }
    const fault =
      list === "apps"
        ? this.#applicationFault(json, row, zones)
        : !(json.name && json.decision && json.include?.length) && "name, decision and include are required";
    const readOnly = READ_ONLY.find((key) => key in json);
    if (fault || readOnly) return { status: 400, message: `access.api.error.invalid_request: ${fault || readOnly}` };
    if (!row) return { result: this.#shown(list === "apps" ? this.#add(json) : this.addPolicy(json)) };
    // A PUT replaces the object whole.
    for (const key of Object.keys(row)) if (!READ_ONLY.includes(key)) delete row[key];
    return { result: this.#shown(Object.assign(row, list === "apps" ? {} : { exclude: [], require: [] }, json)) };
  }

  #add(fields: any) {
    const destinations = [{ type: "public", uri: fields.domain }];
    this.applications.push({
      destinations,
      session_duration: "24h",
      ...fields,
      id: randomUUID(),
      aud: randomBytes(32).toString("hex"),
    });
    return this.applications.at(-1);
  }

  #applicationFault({ type, domain, policies = [] }: any, own: any, zones: { name: string }[]) {
    if (type !== "self_hosted" || !domain) return "type and domain are required";
    if (!zones.some(({ name }) => `.${domain.split("/")[0]}`.endsWith(`.${name}`)))
      return "domain does not belong to zone";
    if (this.applications.some((other) => other !== own && other.domain === domain))
      return "application_already_exists";
    return policies.some(({ id }) => !this.policies.some((policy) => policy.id === id)) && "unknown policy";
  }

  #shown(row: any) {
    if (!row.aud) {
      const app_count = this.applications.filter(({ policies }) => policies.some(({ id }) => id === row.id)).length;
      return { ...row, app_count };
    }
    const policies = row.policies.map(({ id }, index) => ({
      ...this.policies.find((each) => each.id === id),
      precedence: index + 1,
    }));
    return { ...row, policies };
  }
}
