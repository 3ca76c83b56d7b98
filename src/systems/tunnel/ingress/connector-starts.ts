import { flagValue, type Start, textOf } from "../../../host/discovery/machine.js";
import type { Instance } from "../../../instance/instance.js";

/** These are clients or one-off commands, and publish nothing. */
const NO_CONNECTOR = new Set(
  "access proxy-dns update tail login list info create delete route ingress token version --version".split(" "),
);

async function tokenOf({ args, env, ...start }: Start): Promise<string | undefined> {
  const file = flagValue(args, "token-file") ?? env.TUNNEL_TOKEN_FILE;
  return flagValue(args, "token") ?? env.TUNNEL_TOKEN ?? (file && ((await textOf(start.locate(file) ?? "")) ?? ""));
}

/** The processes and service units of cloudflared that run a tunnel, each with its token if it has one. */
export function connectorStarts(
  instance: Instance,
  starts: readonly Start[],
): Promise<{ start: Start; token?: string }[]> {
  const connectors = starts.filter(({ program, args }) => {
    const run = args.indexOf("run");
    const isOneOff = args.slice(0, run === -1 ? undefined : run).some((arg) => NO_CONNECTOR.has(arg));
    // "netwright tunnel run" starts a tunnel that has no file of its own with this one.
    const isOurs = flagValue(args, "config") === instance.path("state", "cloudflared.yml");
    return program === "cloudflared" && !isOneOff && !isOurs;
  });
  return Promise.all(connectors.map(async (start) => ({ start, token: await tokenOf(start) })));
}
