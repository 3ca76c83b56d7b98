import { z } from "zod";
import { keepSecret, resolveSecretArgument } from "../../../../changes/guard/secrets.js";
import { defineKind, type Liveness, notLive } from "../../../../changes/kind.js";
import { Failure } from "../../../../errors.js";
import { sameData } from "../../../../formats/data.js";
import type { Instance } from "../../../../instance/instance.js";
import { resolveSecret } from "../../../../secrets/reference.js";
import { comesTrue } from "../../daemon-api.js";
import { unlessStopped } from "../../liveness.js";
import { checkAssignedHost, checkRestoredService } from "../../route-target.js";
import { tunnelNamed } from "../../settings.js";
import { ZrokAgent, zrokSettings } from "./api.js";
import { backendOf, recordName, type Share, sharesOf, type ShareState, shareState, startedShares } from "./shares.js";

const shareRef = z.object({ tunnel: z.string(), name: z.string() });

async function shareAt(instance: Instance, ref: z.output<typeof shareRef>): Promise<Share | undefined> {
  return (await sharesOf(instance, tunnelNamed(instance, ref.tunnel, zrokSettings))).find(
    ({ name }) => name === ref.name,
  );
}

/** zrok matches whole addresses against globs, so a bare domain would let nobody in. */
function emailPattern(entry: string): string {
  return /^@?[^@*?[{]+$/.test(entry) ? `*@${entry.replace("@", "")}` : entry;
}

async function start(
  instance: Instance,
  agent: ZrokAgent,
  { mode, service, options = {} }: ShareState,
): Promise<string> {
  const { basicAuth, open, ...rest } = options;
  const oauthEmailDomains = rest.oauthEmailDomains?.map(emailPattern);
  const login = basicAuth && `${basicAuth.username}:${await resolveSecret(instance, basicAuth.password)}`;
  return agent.share(mode, { ...backendOf(service), ...rest, oauthEmailDomains, closed: !open, basicAuth: login });
}

/** The agent answers before it has stopped the share. */
async function release(agent: ZrokAgent, { token, name }: Share): Promise<void> {
  await agent.release(token);
  const gone = async (): Promise<boolean> =>
    (await agent.status()).shares.every((share) => (share.token || share.failure?.id) !== token);
  if (!(await comesTrue(gone, "30s")))
    throw new Failure("upstream_error", `The zrok agent still serves ${name}.`, "Read its log.");
}

function livenessOf(share: Share | undefined, after: ShareState | null): Liveness {
  if (!after) return share ? notLive(`The zrok agent still serves ${share.name}. Read its log.`) : { live: true };
  if (!share || !sameData(share.state, after)) return notLive("The zrok agent does not serve this share as written.");
  const { status, failure } = share.running;
  if (status === "active") return { live: true };
  return notLive(
    `The share is ${status}${failure?.lastError ? `: ${failure.lastError.slice(0, 200)}` : ""}. Read the zrok agent's log.`,
  );
}

export const shareKind = defineKind({
  type: "api",
  name: "tunnel.zrok-share",
  close: () => null,
  ref: shareRef,
  state: shareState,
  // Such a share ends with its agent.
  volatile: true,
  label: ({ tunnel, name }) => `share ${name} of ${tunnel}`,
  async guard({ before, after }, context) {
    await checkRestoredService(context, after.service, before?.service);
    if (after.mode === "public" && before?.mode !== "public") checkAssignedHost(context.instance, "zrok");
    const password = after.options?.basicAuth?.password;
    if (password && password !== before?.options?.basicAuth?.password) {
      await resolveSecretArgument(context.instance, password, { leaves: true });
    }
  },
  read: async (ref, { instance }) => (await shareAt(instance, ref))?.state ?? null,
  async write({ ref, after }, { instance }) {
    const agent = new ZrokAgent(tunnelNamed(instance, ref.tunnel, zrokSettings));
    const earlier = await shareAt(instance, ref);
    // The new one starts first, so that a refusal leaves the earlier one, and its address, as it was.
    const token = after && (await start(instance, agent, after));
    try {
      if (earlier) await release(agent, earlier);
      if (after && token) await startedShares.write(instance, recordName(ref), { ...ref, token, state: after });
      else await startedShares.remove(instance, recordName(ref));
    } catch (error) {
      if (token) await agent.release(token);
      throw error;
    }
    if (!token) return {};
    const shareToken =
      after.mode === "private" && after.options?.open
        ? await keepSecret(instance, `zrok-${ref.name}`, token)
        : undefined;
    const listed = async (): Promise<boolean> => (await shareAt(instance, ref)) !== undefined;
    if (!(await comesTrue(listed, "10s")))
      throw new Failure("upstream_error", "The share ended as soon as it started.", "Read the zrok agent's log.");
    return { result: { entry: (await shareAt(instance, ref))?.entry, shareToken } };
  },
  verify: ({ ref, after }, { instance }) =>
    unlessStopped(
      shareAt(instance, ref).then((share) => livenessOf(share, after)),
      'The zrok agent does not run. Start it with "zrok2 agent start".',
    ),
  assess({ before }) {
    if (before && !before.options) {
      return { irreversible: "the agent does not tell how a share was protected, so netwright cannot start it again." };
    }
    const warnings = before ? ["The share's address stops working. An update or an undo gives it a new one."] : [];
    return { warnings };
  },
});
