import { toFailure } from "../../../../errors.js";
import type { Instance } from "../../../../instance/instance.js";
import { attempt, checkOf } from "../../../check.js";
import { without } from "../../../section-source.js";
import { reservedAt, statusOrDown } from "../../daemon-api.js";
import { parseRequest } from "../../ingress/match.js";
import { defineProvider, type Route, type TunnelStatus } from "../../provider.js";
import { endpointIn, handshakeFor } from "../../route-target.js";
import { accountOverview, zrokSettings, type ZrokTunnel } from "./api.js";
import { otherAccounts, type PlannedShare, sharesAfter } from "./planned.js";
import { planAdd, planRemove, planUpdate } from "./plans.js";
import { shareKind } from "./share-kind.js";
import { type Share, sharesOf } from "./shares.js";

function protectionOf({ state: { mode, options }, running }: PlannedShare): string | undefined {
  if (mode === "private") return running.closed ? "zrok's access grants" : "its share token";
  return options?.basicAuth ? "a password" : options?.oauthProvider && `a login with ${options.oauthProvider}`;
}

function routeOf(tunnel: string, share: PlannedShare): Route {
  const { name, entry, state, running } = share;
  const { basicAuth: _login, ...options } = state.options ?? {};
  // Of a share that netwright did not start, the agent does not tell whether it checks the certificate.
  const trust = "Give the backend a trusted certificate, or set options.insecure to accept any.";
  return {
    entry,
    name,
    service: state.service,
    audience: state.mode === "public" ? "internet" : "overlay",
    protection: protectionOf(share),
    // The agent does not tell whether a share that netwright did not start has a login.
    protectionUnknown: (state.mode === "public" && !state.options) || undefined,
    options: Object.keys(options).length > 0 ? options : undefined,
    target: endpointIn(state.service),
    handshake: handshakeFor(state.service, state.options && !state.options.insecure ? trust : undefined),
    live: running.status === "active",
    kind: shareKind.name,
    ref: { tunnel, name },
  };
}

async function agentStatus(instance: Instance, tunnel: ZrokTunnel): Promise<TunnelStatus> {
  const shares = await sharesOf(instance, tunnel);
  const failing = shares.flatMap(({ name, running }) =>
    running.failure ? [{ name, error: running.failure.lastError.slice(0, 200) }] : [],
  );
  if (failing.length === 0)
    return { state: "healthy", detail: `The zrok agent serves every share (${shares.length}).` };
  return {
    state: "degraded",
    detail: `The zrok agent cannot start ${failing.length} of its shares. Read its log.`,
    failing: failing.slice(0, 20),
  };
}

export const provider = defineProvider({
  settings: zrokSettings,
  kinds: [shareKind],
  takes: ["name", "service", "audience", "options"],
  inFile: {
    selector: ({ name }) => ({ name }),
    async export({ name = "" }, entry, { tunnel, context }) {
      const options = (await shareKind.read?.({ tunnel, name }, context))?.options;
      const leftOut = options ? undefined : "netwright did not start it";
      return { entry: { ...entry, options: without(options) }, leftOut };
    },
    audience: "overlay",
    protectedBy: ["options.basicAuth", "options.oauthProvider"],
    takesReference: (path) => path.at(-1) === "password",
  },
  routes: async (tunnel, { instance }) =>
    (await sharesOf(instance, tunnel)).map((share) => routeOf(tunnel.name, share)),
  async plannedRoutes(tunnel, { instance }) {
    const shares = await sharesOf(instance, tunnel);
    return (steps) =>
      sharesAfter(shares, steps).map((share) => {
        const callers = otherAccounts(share);
        return {
          ...routeOf(tunnel.name, share),
          routing: { callers, noRisk: share.state.mode === "private" && !callers },
        };
      });
  },
  planAdd,
  planUpdate,
  planRemove,
  async match(tunnel, url, { instance }) {
    const { host } = parseRequest(url);
    const answers = ({ running }: Share): boolean =>
      running.frontendEndpoint.some((own) => own.replace(/^\w+:\/\/|[:/].*$/g, "") === host);
    const share = (await sharesOf(instance, tunnel)).find(answers);
    return { route: share && routeOf(tunnel.name, share) };
  },
  async status(tunnel, { instance }) {
    const advice = `The zrok agent does not answer at ${tunnel.settings.agent}. Start it with "zrok2 agent start".`;
    const [status, account] = await Promise.all([
      statusOrDown(agentStatus(instance, tunnel), advice),
      accountOverview(instance, tunnel).catch((error: unknown) => ({ error: toFailure(error).message })),
    ]);
    return { ...status, account };
  },
  reservedEndpoints: async ({ settings }) => reservedAt(settings.agent, "the zrok agent's API"),
  checks(tunnel, { instance }) {
    const name = `tunnel ${tunnel.name} account`;
    return attempt(name, `Check tunnels.${tunnel.name}.api and accountToken in netwright.yaml.`, async () => {
      const account = await accountOverview(instance, tunnel);
      if (!account) return [];
      if (!account.limited) return [{ name, status: "ok", detail: "zrok accepts the account token." }];
      return [checkOf(name, "The account is over a limit.", "Release shares, or wait for the limit's period to end.")];
    });
  },
});
