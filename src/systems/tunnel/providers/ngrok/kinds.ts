import { z } from "zod";
import { checkHostName } from "../../../../changes/guard/guard.js";
import { defineKind, type Liveness, notLive } from "../../../../changes/kind.js";
import { Failure } from "../../../../errors.js";
import { sameData } from "../../../../formats/data.js";
import { digestOf } from "../../../../formats/digest.js";
import type { Instance } from "../../../../instance/instance.js";
import { stopped, unlessStopped } from "../../liveness.js";
import { checkAssignedHost, checkRestoredService } from "../../route-target.js";
import { tunnelNamed } from "../../settings.js";
import { type AgentEndpoint, type EndpointState, endpointState, NgrokAgent, ngrokSettings } from "./agent.js";
import { hiddenSettings } from "./hidden-settings.js";
import { parsePolicy, pathRules, withPathRules } from "./policy.js";

const endpointRef = z.object({ tunnel: z.string(), name: z.string() });

async function open(
  instance: Instance,
  ref: z.output<typeof endpointRef>,
): Promise<{ agent: NgrokAgent; all: AgentEndpoint[]; front?: AgentEndpoint }> {
  const agent = new NgrokAgent(tunnelNamed(instance, ref.tunnel, ngrokSettings));
  const all = await agent.endpoints();
  return { agent, all, front: all.find(({ name }) => name === ref.name) };
}

/** `agrees` asks the agent for the object. A route that it lacks is closed whether or not the agent is online. */
function liveness(
  instance: Instance,
  tunnel: string,
  opens: boolean,
  agrees: () => Promise<boolean>,
): Promise<Liveness> {
  const named = tunnelNamed(instance, tunnel, ngrokSettings);
  const check = async (): Promise<Liveness> => {
    if (!(await agrees()))
      return notLive(`The ngrok agent ${opens ? "does not serve this route as written" : "still serves this route"}.`);
    const { status } = opens ? await new NgrokAgent(named).session() : { status: "online" };
    return status === "online" ? { live: true } : stopped(`The ngrok agent is ${status}. Run "ngrok diagnose".`);
  };
  return unlessStopped(check(), `The ngrok agent does not run at ${named.settings.agent}.`);
}

async function readEndpoint(instance: Instance, ref: z.output<typeof endpointRef>): Promise<EndpointState | null> {
  const { front } = await open(instance, ref);
  return front ? { ...front.state, traffic_policy: withPathRules(front.state.traffic_policy, []) } : null;
}

const pathRef = endpointRef.extend({ path: z.string() });

async function readPath(instance: Instance, ref: z.output<typeof pathRef>): Promise<{ service: string } | null> {
  const { all, front } = await open(instance, ref);
  const rule = pathRules(front?.state.traffic_policy).find(({ path }) => path === ref.path);
  return rule ? { service: all.find(({ url }) => url === rule.forwardTo)?.state.upstream.url ?? rule.forwardTo } : null;
}

function behaviourOf(state: EndpointState | null): unknown {
  return state && [state.upstream.url, parsePolicy(state.traffic_policy)];
}

/** An endpoint without its path rules, which are objects of their own. */
export const endpointKind = defineKind({
  type: "api",
  name: "tunnel.ngrok-endpoint",
  close: () => null,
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
  read: (ref, { instance }) => readEndpoint(instance, ref),
  async write({ ref, after }, { instance }) {
    const { agent, all, front } = await open(instance, ref);
    const paths = pathRules(front?.state.traffic_policy);
    if (after) {
      await agent.put(ref.name, { ...after, traffic_policy: withPathRules(after.traffic_policy, paths) });
      return { result: { entry: (await open(instance, ref)).front?.url } };
    }
    await agent.remove(ref.name);
    for (const { name, url } of all) if (paths.some(({ forwardTo }) => forwardTo === url)) await agent.remove(name);
    return { warnings: paths.map(({ path }) => `Its path ${path} was removed with it.`) };
  },
  verify: ({ ref, after }, { instance }) =>
    liveness(instance, ref.tunnel, after !== null, async () =>
      sameData(behaviourOf(await readEndpoint(instance, ref)), behaviourOf(after)),
    ),
  async assess({ ref, before, after }, { instance }) {
    const hidden = before && !after && (await hiddenSettings(instance, ref, (await open(instance, ref)).front));
    return hidden ? { irreversible: `netwright could not start it again as it is. ${hidden.reason}` } : {};
  },
});

/** An endpoint has one upstream, so a path is a rule in its policy and an internal endpoint that the rule leads to. */
export const pathKind = defineKind({
  type: "api",
  name: "tunnel.ngrok-path",
  close: () => null,
  ref: pathRef,
  state: z.object({ service: z.string() }),
  volatile: true,
  label: ({ tunnel, name, path }) => `path ${path} of endpoint ${name} of ${tunnel}`,
  guard: ({ before, after }, context) => checkRestoredService(context, after.service, before?.service),
  read: (ref, { instance }) => readPath(instance, ref),
  async write({ ref, before, after }, { instance }) {
    const { agent, front } = await open(instance, ref);
    if (!front)
      throw new Failure("conflict", `The ngrok agent no longer has the endpoint ${ref.name}.`, "Add the route again.");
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
  verify: ({ ref, after }, { instance }) =>
    liveness(instance, ref.tunnel, after !== null, async () => sameData(await readPath(instance, ref), after)),
});
