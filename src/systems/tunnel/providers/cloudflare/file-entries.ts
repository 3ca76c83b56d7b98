import type { AnyKind } from "../../../../changes/kind.js";
import { valueAt } from "../../../../formats/data.js";
import { compact, type Entry, type Present, textOf, without } from "../../../section-source.js";
import { CLOSED } from "../../ingress/file-order.js";
import { accessOf, canonicalHost, ruleOf } from "../../ingress/rule.js";
import type { FileEntries, Route } from "../../provider.js";
import { policyKind } from "./access/kinds.js";
import { applicationIn } from "./access/tags.js";

const domainOf = ({ hostname, path }: Route): string => `${hostname}${path ?? ""}`;

/** Gives a check that names an Access application of netwright's as `access`, from which another account makes its own. */
async function withLogin(
  kind: AnyKind,
  route: Route,
  entry: Entry,
  { tunnel, routes: all, context }: Parameters<FileEntries["export"]>[2],
): Promise<Partial<Present>> {
  if (!route.originRequest?.access) return {};
  const state = await kind.read?.(route.ref, context);
  const tags = accessOf(ruleOf(valueAt(state, ["entry"])))?.audiences ?? [];
  const [domain] = tags.flatMap((tag) => applicationIn(tag)?.replace(/^netwright | \(\d+\)$/g, "") ?? []);
  if (domain === undefined) return {};
  const ref = { tunnel, domain };
  const policy = await policyKind.read?.(ref, context);
  const named = (...path: string[]): unknown[] => (policy?.include ?? []).flatMap((rule) => valueAt(rule, path) ?? []);
  const [emails, emailDomains] = [named("email", "email"), named("email_domain", "domain")];
  const isPlain =
    tags.length === 1 &&
    emails.length + emailDomains.length === policy?.include?.length &&
    !policy.exclude?.length &&
    !policy.require?.length &&
    all.some((other) => domainOf(other) === domain);
  const access = Object.fromEntries(Object.entries({ emails, emailDomains }).filter(([, list]) => list.length > 0));
  return {
    // A narrower route gets the check of the one that it lies in.
    entry: compact({
      ...entry,
      originRequest: without(route.originRequest, "access"),
      access: domain === domainOf(route) ? access : undefined,
    }),
    objects: [
      { kind: route.kind, ref: route.ref },
      { kind: policyKind.name, ref },
    ],
    leftOut: isPlain ? undefined : 'its Access policy has more than "access" can say',
  };
}

/** For a tunnel whose rules are at Cloudflare, and for one that has them in a file. */
export const ingressEntries = (kind: AnyKind, orderKind: AnyKind): FileEntries => ({
  selector: ({ hostname, path, pathRegex }) => ({ hostname: canonicalHost(textOf(hostname)) || "*", path, pathRegex }),
  export: async (route, entry, place) => ({
    builtIn: route.hostname === "*" && !route.path && !route.pathRegex && route.service === CLOSED,
    ...(await withLogin(kind, route, entry, place)),
  }),
  protectedBy: ["access", "originRequest.access"],
  orderKind,
});
