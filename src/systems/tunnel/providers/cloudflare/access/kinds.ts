import { z } from "zod";
import type { Context } from "../../../../../changes/context.js";
import { defineKind } from "../../../../../changes/kind.js";
import { Failure } from "../../../../../errors.js";
import { apiPath } from "../../../../../http/api-path.js";
import { type Account, accountOf } from "../account.js";
import { writableFields } from "../api.js";
import {
  application,
  domainsOf,
  isOwn,
  listApplications,
  listPolicies,
  ownName,
  type Policy,
  policy,
  withAccessHint,
} from "./api.js";

/** `domain` is a host name with an optional path: "app.example.com/admin". */
const accessRef = z.object({ tunnel: z.string(), domain: z.string() });

export type AccessRef = z.output<typeof accessRef>;

async function save(
  account: Account,
  list: "apps" | "policies",
  id: string | undefined,
  json: object | null,
): Promise<void> {
  const path = `${account.api.account}/access/${list}${id === undefined ? "" : apiPath`/${id}`}`;
  const request = json
    ? ({ method: id === undefined ? "POST" : "PUT", path, json } as const)
    : ({ method: "DELETE", path } as const);
  await withAccessHint(account.api.call(z.unknown(), request));
}

async function readPolicy({ tunnel, domain }: AccessRef, { instance, signal }: Context): Promise<Policy | null> {
  const policies = await listPolicies(await accountOf(instance, tunnel), signal);
  return policies.find(({ name }) => name === ownName(domain)) ?? null;
}

/** Who may pass the application that netwright made for a route. */
export const policyKind = defineKind({
  type: "api",
  name: "tunnel.cloudflare-access-policy",
  ref: accessRef,
  state: policy,
  label: ({ domain }) => `Access policy for ${domain}`,
  view: ({ decision, include, exclude, require }) => writableFields({ decision, include, exclude, require }),
  // Deleting its application is what needs confirming.
  harmless: true,
  read: readPolicy,
  write: async ({ ref, before, after }, { instance }) =>
    save(await accountOf(instance, ref.tunnel), "policies", before?.id, after && writableFields(after)),
});

export const applicationKind = defineKind({
  type: "api",
  name: "tunnel.cloudflare-access-application",
  ref: accessRef,
  state: application,
  label: ({ domain }) => `Access application for ${domain}`,
  view: (state) => ({
    name: state.name,
    domains: domainsOf(state),
    policies: (state.policies ?? []).map(({ name }) => name),
  }),
  async read({ tunnel, domain }, { instance, signal }) {
    const applications = await listApplications(await accountOf(instance, tunnel), signal);
    return applications.find((each) => isOwn(each, domain)) ?? null;
  },
  async write({ ref, before, after }, context) {
    const account = await accountOf(context.instance, ref.tunnel);
    if (!after) return save(account, "apps", before?.id, null);
    // Our own policy has a new id each time that it is made.
    const own = await readPolicy(ref, context);
    const policies = (after.policies ?? []).map(({ id, name }, index) => {
      const current = name === ownName(ref.domain) ? own?.id : id;
      if (current !== undefined) return { id: current, precedence: index + 1 };
      throw new Failure("conflict", `The Access policy "${name}" no longer exists.`, 'Give the route "access" again.');
    });
    return save(account, "apps", before?.id, { ...writableFields(after), policies });
  },
});
