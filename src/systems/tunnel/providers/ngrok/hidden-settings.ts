import { basename } from "node:path";
import { sameData, valueAt } from "../../../../formats/data.js";
import { parseYaml } from "../../../../formats/yaml/parse.js";
import { requireText } from "../../../../instance/files.js";
import type { Instance } from "../../../../instance/instance.js";
import { mappingOf } from "../../ingress/rule.js";
import { lastWrite } from "../../last-write.js";
import { tunnelNamed } from "../../settings.js";
import { type AgentEndpoint, endpointState, ngrokSettings } from "./agent.js";
import { pathRules, protectionOf } from "./policy.js";

// The agent's API shows an endpoint's URL, upstream and traffic policy. It does not show a login that comes from a flag
// such as --basic-auth, or from a key such as `basic_auth` under `tunnels:` in ngrok.yml.

const SHOWN_KEYS = /^(proto|addr|domain|hostname|subdomain|remote_addr|url|schemes|inspect|traffic_policy)$/;

/** Whether netwright has started the endpoint as it runs now. */
async function isOurs(instance: Instance, ref: object, { state }: AgentEndpoint): Promise<boolean> {
  if (pathRules(state.traffic_policy).length > 0) return true;
  const written = endpointState.safeParse((await lastWrite(instance, "tunnel.ngrok-endpoint", ref))?.after).data;
  return written?.url === state.url && sameData(written?.upstream, state.upstream);
}

/** Why a running endpoint may have settings that starting it again through the API would drop. */
export async function hiddenSettings(
  instance: Instance,
  ref: { tunnel: string; name: string },
  endpoint: AgentEndpoint | undefined,
): Promise<{ reason: string; fix: string } | undefined> {
  if (!endpoint) return undefined;
  const inFile = "Change it in ngrok.yml, and restart the agent.";
  if (endpoint.url.startsWith("tls:")) return { reason: "The agent does not tell its certificates.", fix: inFile };
  const { config } = tunnelNamed(instance, ref.tunnel, ngrokSettings).settings;
  if (config) {
    const { data } = parseYaml(await requireText(instance.path(config)), basename(config));
    const definition = valueAt(data, ["tunnels", ref.name]);
    const keys = Object.keys(mappingOf(definition)).filter((key) => !SHOWN_KEYS.test(key));
    if (keys.length > 0) {
      const reason = `${basename(config)} gives it ${keys.slice(0, 10).join(", ")}, which the agent does not tell.`;
      return { reason, fix: `${inFile} Or move those keys into its traffic policy.` };
    }
    const endpoints = valueAt(data, ["endpoints"]);
    if (definition || (Array.isArray(endpoints) && endpoints.some((each) => valueAt(each, ["name"]) === ref.name))) {
      return undefined;
    }
  }
  if (protectionOf(endpoint.state.traffic_policy) || (await isOurs(instance, ref, endpoint))) return undefined;
  return {
    reason: "netwright did not start it, and the agent does not tell of a login from ngrok.yml or from a flag.",
    fix: config
      ? "Change it where it was started, or remove it and add a new route."
      : `If ngrok.yml defines it, set tunnels.${ref.tunnel}.config to that file. Otherwise remove it, and add a new route.`,
  };
}
