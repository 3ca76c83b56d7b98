import { type Step, stepsOf } from "../../../../changes/step.js";
import { withItem } from "../../../route-source.js";
import type { AgentEndpoint } from "./agent.js";
import { endpointKind, pathKind } from "./kinds.js";
import { pathRules, withPathRules } from "./policy.js";

/** The agent's endpoints as the steps will leave them. */
export function endpointsAfter(now: readonly AgentEndpoint[], steps: readonly Step[]): readonly AgentEndpoint[] {
  let all = now;
  const named = (name: string): AgentEndpoint | undefined => all.find((own) => own.name === name);
  for (const { ref, after } of stepsOf(steps, endpointKind)) {
    const paths = pathRules(named(ref.name)?.state.traffic_policy);
    const chosen = `${after?.url ?? "https://"}<chosen-by-ngrok>`;
    const endpoint = after && {
      name: ref.name,
      url: after.url && !after.url.endsWith("://") ? after.url : chosen,
      state: { ...after, traffic_policy: withPathRules(after.traffic_policy, paths) },
    };
    all = withItem(all, ({ name }) => name === ref.name, endpoint);
    if (!after) all = all.filter(({ url }) => !paths.some(({ forwardTo }) => forwardTo === url));
  }
  for (const { ref, after } of stepsOf(steps, pathKind)) {
    const front = named(ref.name);
    if (!front) continue;
    const rules = pathRules(front.state.traffic_policy);
    const url = rules.find(({ path }) => path === ref.path)?.forwardTo ?? `https://${ref.name}${ref.path}.internal`;
    const paths = withItem(rules, ({ path }) => path === ref.path, after && { path: ref.path, forwardTo: url });
    const state = { ...front.state, traffic_policy: withPathRules(front.state.traffic_policy, paths) };
    all = withItem(all, (own) => own === front, { ...front, state });
    all = withItem(
      all,
      (own) => own.url === url,
      after && { name: url, url, state: { upstream: { url: after.service } } },
    );
  }
  return all;
}
