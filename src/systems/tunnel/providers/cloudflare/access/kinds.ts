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
import { type AccessRef, accessRef, endSessions, shutsSomeoneOut, writeAndEndSessions } from "./sessions.js";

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
  async write({ ref, before, after }, context) {
    const account = await accountOf(context.instance, ref.tunnel);
    const write = (): Promise<void> => save(account, "policies", before?.id, after && writableFields(after));
    if (!before || !after || !shutsSomeoneOut([before], [after])) return write();
    return writeAndEndSessions(
      context,
      ref,
      ({ policies }) => Boolean(policies?.some(({ id }) => id === before.id)),
      write,
    );
  },
  verify: ({ ref }, { instance }) => endSessions(instance, ref),
  assess: ({ ref, before, after }) => ({
    warnings:
      before && after && shutsSomeoneOut([before], [after])
        ? [`Everyone is logged out of ${ref.domain}. Those who are still allowed can log in again within a minute.`]
        : [],
  }),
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
    const write = (): Promise<void> => save(account, "apps", before?.id, { ...writableFields(after), policies });
    const isDropped = ({ name }: Policy): boolean => !after.policies?.some((kept) => kept.name === name);
    if (!before?.policies?.some(isDropped)) return write();
    return writeAndEndSessions(context, ref, ({ id }) => id === before.id, write);
  },
  verify: ({ ref }, { instance }) => endSessions(instance, ref),
});
