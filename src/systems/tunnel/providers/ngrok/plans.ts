import type { Context } from "../../../../changes/context.js";
import { checkHostName } from "../../../../changes/guard/guard.js";
import { checkTarget } from "../../../../changes/guard/targets.js";
import type { Draft } from "../../../../changes/plan/draft.js";
import type { Plan } from "../../../../changes/plan/plan.js";
import { risk } from "../../../../changes/risk.js";
import { Failure } from "../../../../errors.js";
import { normalizeHost } from "../../../../formats/address.js";
import type { RouteInput, RoutePlanner } from "../../provider.js";
import { requireArgument } from "../../route-input.js";
import { noSuchRoute, routeTaken } from "../../route-lookup.js";
import { addressText, checkAssignedHost, parseAddress, parsePathPrefix } from "../../route-target.js";
import { type AgentEndpoint, type EndpointState, NgrokAgent, type NgrokTunnel } from "./agent.js";
import { hiddenSettings } from "./hidden-settings.js";
import { endpointKind, pathKind } from "./kinds.js";
import { answersNotFound, finalAction, pathRules, withNotFound } from "./policy.js";

interface Located {
  ref: { tunnel: string; name: string };
  host?: string;
  path: string;
  front: EndpointState | null;
  /** As the agent has it now, with its path rules. */
  running?: AgentEndpoint;
  /** The paths of the endpoint, those of earlier writes in the draft included. */
  paths: string[];
}

async function locate(tunnel: NgrokTunnel, input: RouteInput, draft: Draft): Promise<Located> {
  const host = input.hostname === undefined ? undefined : normalizeHost(input.hostname);
  if (host !== undefined && (host.length > 253 || !/^(\*\.)?[\w-]+(\.[\w-]+)+$/.test(host))) {
    throw new Failure("invalid_input", '"hostname" must be a host name such as "app.ngrok.app".');
  }
  const all = await new NgrokAgent(tunnel).endpoints();
  const isAt = (text = ""): boolean => {
    const url = URL.parse(text);
    return url?.hostname === host && (input.port === undefined || Number(url?.port) === input.port);
  };
  const staged = draft.staged(endpointKind).filter(({ ref, state }) => ref.tunnel === tunnel.name && isAt(state?.url));
  const here = host
    ? [...new Set([...all.filter(({ url }) => isAt(url)), ...staged.map(({ ref }) => ref)].map(({ name }) => name))]
    : [];
  if (input.name === undefined && here.length > 1) {
    throw new Failure("invalid_input", `${host} has several endpoints. Give "name": ${here.join(" or ")}.`);
  }
  const name = input.name ?? here[0] ?? (host && `${host.replace("*", "any")}${input.port ? `-${input.port}` : ""}`);
  if (!name) throw new Failure("invalid_input", '"hostname" or "name" is required for this tunnel.');
  const ref = { tunnel: tunnel.name, name };
  const front = await draft.read(endpointKind, ref);
  if (host && (front ? !isAt(front.url) : here.length > 0)) {
    const message = front ? `The endpoint ${name} is not at ${host}.` : `${host} belongs to the endpoint ${here[0]}.`;
    throw new Failure("conflict", message, 'Give only one of "hostname" and "name".');
  }
  const running = all.find((own) => own.name === name);
  const paths = new Set(pathRules(running?.state.traffic_policy).map(({ path }) => path));
  for (const { ref: own, state } of draft.staged(pathKind)) {
    if (own.tunnel === tunnel.name && own.name === name) paths[state ? "add" : "delete"](own.path);
  }
  return { ref, host, front, running, path: parsePathPrefix(input.path), paths: [...paths] };
}

async function checkedService(
  context: Context,
  input: RouteInput,
  { front, path }: Located,
  present?: string,
): Promise<string> {
  const service = requireArgument(input, "service");
  if (service === present) return service;
  const web = path !== "/" || front?.url?.startsWith("http");
  const address = parseAddress(service, web ? ["http", "https"] : front?.url ? ["tcp"] : ["http", "https", "tcp"]);
  await checkTarget(context, address);
  return addressText(address);
}

function newEndpoint({ instance }: Context, { ref, host }: Located, service: string, port?: number): EndpointState {
  if (!/^\w[\w.-]{0,259}$/.test(ref.name))
    throw new Failure("invalid_input", '"name" takes letters, digits, _ . and -.');
  const tcp = service.startsWith("tcp:");
  if ((tcp && host !== undefined) !== (port !== undefined)) {
    throw new Failure(
      "invalid_input",
      'For a reserved TCP address, give its "hostname" and "port" with a tcp service. No other route takes "port".',
    );
  }
  if (host) checkHostName(instance, host);
  else checkAssignedHost(instance, "ngrok");
  return {
    url: tcp ? `tcp://${host ? `${host}:${port}` : ""}` : host && `https://${host}`,
    upstream: { url: service },
  };
}

/** An endpoint is replaced whole, from what the agent tells of it. */
async function checkReplaceable({ instance }: Context, { ref, front, running }: Located): Promise<void> {
  const hidden = front && (await hiddenSettings(instance, ref, running));
  if (!hidden) return;
  const message = `A change would start the endpoint ${ref.name} again, and could drop its protection. ${hidden.reason}`;
  throw new Failure("conflict", message, hidden.fix);
}

async function presentService(draft: Draft, { ref, front, path }: Located): Promise<string | undefined> {
  if (path !== "/") return (await draft.read(pathKind, { ...ref, path }))?.service;
  return front && !answersNotFound(front.traffic_policy) ? front.upstream.url : undefined;
}

function labelOf({ ref, path }: Located): string {
  return path === "/" ? endpointKind.label(ref) : pathKind.label({ ...ref, path });
}

async function route(
  located: Located,
  service: string,
  port: number | undefined,
  draft: Draft,
  context: Context,
): Promise<Plan> {
  const { ref, front, path } = located;
  if ((await presentService(draft, located)) !== service) await checkReplaceable(context, located);
  const base = front ?? newEndpoint(context, located, service, port);
  if (path === "/") {
    const traffic_policy = withNotFound(base.traffic_policy, false);
    await draft.set(endpointKind, ref, { ...base, upstream: { ...base.upstream, url: service }, traffic_policy });
  } else {
    const obstacle = base.url && !base.url.startsWith("http") ? "is not HTTP" : finalAction(base.traffic_policy, true);
    if (obstacle) {
      const reason = obstacle.includes(" ") ? obstacle : `ends every request with ${obstacle} in its traffic policy`;
      throw new Failure(
        "conflict",
        `The endpoint ${ref.name} ${reason}, so no path would be reached.`,
        "Use another host name.",
      );
    }
    if (!front) await draft.set(endpointKind, ref, { ...base, traffic_policy: withNotFound("", true) });
    await draft.set(pathKind, { ...ref, path }, { service });
  }
  return { summary: `Route ${labelOf(located)} to ${service}` };
}

export const planAdd: RoutePlanner<NgrokTunnel> = async (tunnel, input, draft, context) => {
  const located = await locate(tunnel, input, draft);
  const present = await presentService(draft, located);
  const service = await checkedService(context, input, located, present);
  if (present && present !== service) throw routeTaken(labelOf(located));
  return route(located, service, input.port, draft, context);
};

export const planUpdate: RoutePlanner<NgrokTunnel> = async (tunnel, input, draft, context) => {
  const located = await locate(tunnel, input, draft);
  const present = await presentService(draft, located);
  if (!present) throw noSuchRoute(labelOf(located));
  return route(located, await checkedService(context, input, located, present), input.port, draft, context);
};

export const planRemove: RoutePlanner<NgrokTunnel> = async (tunnel, input, draft) => {
  const located = await locate(tunnel, input, draft);
  const { ref, front, path, paths } = located;
  const plan = { summary: `Remove ${labelOf(located)}` };
  if (!front) return plan;
  const others = paths.filter((own) => own !== path);
  if (path !== "/") await draft.set(pathKind, { ...ref, path }, null);
  if (others.length === 0 && (path === "/" || (paths.length > 0 && answersNotFound(front.traffic_policy)))) {
    await draft.set(endpointKind, ref, null);
  } else if (path === "/") {
    await draft.set(endpointKind, ref, { ...front, traffic_policy: withNotFound(front.traffic_policy, true) });
    const risks = answersNotFound(front.traffic_policy)
      ? []
      : [risk("deletes", `It deletes the route of ${front.url}.`)];
    return { ...plan, risks, warnings: [`The endpoint stays for ${others.join(", ")}, and answers 404 to the rest.`] };
  }
  return plan;
};
