import { z } from "zod";
import { checkHostName } from "../../../../changes/guard/guard.js";
import { defineKind, type Liveness } from "../../../../changes/kind.js";
import { Failure } from "../../../../errors.js";
import { digestOf } from "../../../../formats/digest.js";
import type { Instance } from "../../../../instance/instance.js";
import { checkAssignedHost, checkRestoredService, publicRisk } from "../../route-target.js";
import { tunnelNamed } from "../../settings.js";
import { type AgentEndpoint, endpointState, isInternal, NgrokAgent, ngrokSettings } from "./agent.js";
import { answersNotFound, parsePolicy, pathRules, withPathRules } from "./policy.js";

const endpointRef = z.object({ tunnel: z.string(), name: z.string() });

async function open(
  instance: Instance,
  ref: z.output<typeof endpointRef>,
): Promise<{ agent: NgrokAgent; all: AgentEndpoint[]; front?: AgentEndpoint }> {
  const agent = new NgrokAgent(tunnelNamed(instance, ref.tunnel, ngrokSettings));
  const all = await agent.endpoints();
  return { agent, all, front: all.find(({ name }) => name === ref.name) };
}

async function liveness(instance: Instance, tunnel: string): Promise<Liveness> {
  const { status } = await new NgrokAgent(tunnelNamed(instance, tunnel, ngrokSettings)).session();
  return status === "online"
    ? { live: true }
    : { live: false, warnings: [`This is not live: the ngrok agent is ${status}.`] };
}

/** An endpoint without its path rules, which are objects of their own. */
export const endpointKind = defineKind({
  name: "tunnel.ngrok-endpoint",
  ref: endpointRef,
  state: endpointState,
  // What is started through the API ends with the agent.
  volatile: true,
  label: ({ tunnel, name }) => `endpoint ${name} of ${tunnel}`,
  view: ({ traffic_policy, ...rest }) => ({ ...rest, traffic_policy: traffic_policy && parsePolicy(traffic_policy) }),
  async guard({ before, after }, context) {
    const host = URL.parse(after.url ?? "")?.hostname;
    if (!before && host) checkHostName(context.instance, host);
    else if (!before) checkAssignedHost(context.instance, "ngrok");
    await checkRestoredService(context, after.upstream.url, before?.upstream.url);
  },
  async read(ref, { instance }) {
    const { front } = await open(instance, ref);
    return front ? { ...front.state, traffic_policy: withPathRules(front.state.traffic_policy, []) } : null;
  },
  async write({ ref, after }, { instance }) {
    const { agent, all, front } = await open(instance, ref);
    const paths = pathRules(front?.state.traffic_policy);
    if (after) {
      await agent.put(ref.name, { ...after, traffic_policy: withPathRules(after.traffic_policy, paths) });
      return { result: { entry: (await open(instance, ref)).front?.url } };
    }
    await agent.remove(ref.name);
    for (const { name, url } of all) if (paths.some(({ forwardTo }) => forwardTo === url)) await agent.remove(name);
    return { warnings: paths.map(({ path }) => `Its path ${path} has ended with it.`) };
  },
  verify: ({ ref }, { instance }) => liveness(instance, ref.tunnel),
  assess({ before, after }) {
    if (before?.url?.startsWith("tls:")) {
      return {
        irreversible: "the agent does not tell an endpoint's certificates, so netwright cannot start it again.",
      };
    }
    if (!after || answersNotFound(after.traffic_policy)) return {};
    const { url, upstream } = after;
    if (isInternal(url)) return { risks: [`It opens its upstream to every endpoint that forwards to ${url}.`] };
    return { risks: [publicRisk(upstream.url, url && url !== "tcp://" ? url : "an address that ngrok chooses")] };
  },
});

/** An endpoint has one upstream, so a path is a rule in its policy and an internal endpoint that the rule leads to. */
export const pathKind = defineKind({
  name: "tunnel.ngrok-path",
  ref: endpointRef.extend({ path: z.string() }),
  state: z.object({ service: z.string() }),
  volatile: true,
  label: ({ tunnel, name, path }) => `path ${path} of endpoint ${name} of ${tunnel}`,
  guard: ({ before, after }, context) => checkRestoredService(context, after.service, before?.service),
  async read(ref, { instance }) {
    const { all, front } = await open(instance, ref);
    const rule = pathRules(front?.state.traffic_policy).find(({ path }) => path === ref.path);
    return rule
      ? { service: all.find(({ url }) => url === rule.forwardTo)?.state.upstream.url ?? rule.forwardTo }
      : null;
  },
  async write({ ref, before, after }, { instance }) {
    const { agent, front } = await open(instance, ref);
    if (!front) throw new Failure("conflict", `The endpoint ${ref.name} has ended.`, "Add the route again.");
    // Internal names are shared by all agents of an account; a public URL belongs to one.
    const name = `netwright-${digestOf(front.url + ref.path, 16)}`;
    const forwardTo = `https://${name}.internal`;
    const others = pathRules(front.state.traffic_policy).filter(({ path }) => path !== ref.path);
    const traffic_policy = withPathRules(
      front.state.traffic_policy,
      after ? [...others, { path: ref.path, forwardTo }] : others,
    );
    if (after) await agent.put(name, { url: forwardTo, upstream: { url: after.service } });
    try {
      if (traffic_policy !== front.state.traffic_policy)
        await agent.put(front.name, { ...front.state, traffic_policy });
    } catch (error) {
      if (!before) await agent.remove(name);
      throw error;
    }
    if (!after) await agent.remove(name);
  },
  verify: ({ ref }, { instance }) => liveness(instance, ref.tunnel),
  async assess({ ref, after }, { instance }) {
    const where = (await open(instance, ref)).front?.url ?? ref.name;
    return { risks: after ? [publicRisk(after.service, where + ref.path)] : [] };
  },
});
