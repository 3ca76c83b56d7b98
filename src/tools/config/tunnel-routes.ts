import { isRecord, valueAt } from "../../formats/data.js";
import { MASK } from "../../secrets/scrub.js";
import { accessOf, ruleOf } from "../../systems/tunnel/ingress/rule.js";
import type { Route } from "../../systems/tunnel/provider.js";
import { policyKind } from "../../systems/tunnel/providers/cloudflare/access/kinds.js";
import { applicationIn } from "../../systems/tunnel/providers/cloudflare/access/tags.js";
import { funnelKind } from "../../systems/tunnel/providers/tailscale-serve/kinds.js";
import type { OpenTunnel } from "../../systems/tunnel/tunnels.js";
import type { ToolContext } from "../define.js";
import { withoutShadowed } from "./rule-order.js";
import { compact, type Entry, type Present, textOf } from "./section.js";

// A route is never exported without its protection: where an entry cannot carry that, the route is left out.

export const CLOSED = "http_status:404";

/** Whether its routes are cloudflared's ordered rules. */
export const hasIngress = ({ provider }: OpenTunnel): boolean => provider.takes.includes("pathRegex");

const without = (data: unknown, ...keys: string[]): Entry | undefined => {
  const rest = Object.entries(compact(isRecord(data) ? data : {})).filter(([key]) => !keys.includes(key));
  return rest.length > 0 ? Object.fromEntries(rest) : undefined;
};

async function stateOf({ kind, ref }: Route, context: ToolContext): Promise<unknown> {
  return (await context.registry.kind(kind)).read?.(ref, context);
}

const domainOf = ({ hostname, path }: Route): string => `${hostname}${path ?? ""}`;

/** Gives a check that names an Access application of netwright's as `access`, from which another account makes its own. */
async function withLogin(
  tunnel: string,
  route: Route,
  all: readonly Route[],
  own: Present,
  context: ToolContext,
): Promise<Present> {
  if (!route.originRequest?.access) return own;
  const tags = accessOf(ruleOf(valueAt(await stateOf(route, context), ["entry"])))?.audiences ?? [];
  const [domain] = tags.flatMap((tag) => applicationIn(tag)?.replace(/^netwright | \(\d+\)$/g, "") ?? []);
  if (domain === undefined) return own;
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
      ...own.entry,
      originRequest: without(route.originRequest, "access"),
      access: domain === domainOf(route) ? access : undefined,
    }),
    objects: [...own.objects, { kind: policyKind.name, ref }],
    leftOut: isPlain ? undefined : 'its Access policy has more than "access" can say',
  };
}

async function presentOf(
  tunnel: OpenTunnel,
  route: Route,
  all: readonly Route[],
  context: ToolContext,
): Promise<Present> {
  const { name, provider, providerName } = tunnel;
  const entry = compact(Object.fromEntries(provider.takes.map((key) => [key, route[key]])));
  const own: Present = { entry, objects: [{ kind: route.kind, ref: route.ref }], leftOut: route.problem };
  const withOptions = (options?: Entry): Present => ({ ...own, entry: compact({ ...entry, options }) });
  switch (providerName) {
    case "cloudflare":
    case "cloudflared": {
      const builtIn = route.hostname === "*" && !route.path && !route.pathRegex && route.service === CLOSED;
      return withLogin(name, route, all, { ...own, builtIn }, context);
    }
    case "ngrok":
      return { ...own, leftOut: route.protection && "its traffic policy protects it, and a route cannot carry that" };
    case "zrok": {
      const options = valueAt(await stateOf(route, context), ["options"]);
      return { ...withOptions(without(options)), leftOut: options ? undefined : "netwright did not start it" };
    }
    case "i2pd":
      return withOptions(without(route.options, "type", "ssl"));
    case "tailscale-serve": {
      const owner = textOf(route.options?.managedBy);
      return {
        // The host name is that of the node, whichever it is.
        entry: compact({ ...entry, hostname: undefined, options: without(route.options, "managedBy") }),
        objects: [
          ...own.objects,
          { kind: funnelKind.name, ref: { tunnel: name, host: route.hostname, port: route.port } },
        ],
        leftOut: owner ? `${owner} manages it` : undefined,
      };
    }
    default:
      return { ...withOptions(without(route.options)), builtIn: route.service.endsWith("/*") };
  }
}

export async function presentRoutes(tunnel: OpenTunnel, context: ToolContext): Promise<Present[]> {
  const routes = await tunnel.provider.routes(tunnel, context);
  const all: Present[] = [];
  for (const route of routes) {
    const present = await presentOf(tunnel, route, routes, context);
    const masked = JSON.stringify(present.entry).includes(MASK);
    all.push(masked ? { ...present, leftOut: "it holds a secret in a place that takes no reference" } : present);
  }
  return hasIngress(tunnel) ? withoutShadowed(all) : all;
}
