import { type Command, Option } from "commander";
import type { Instance } from "../../instance/instance.js";
import { parsePort } from "../options.js";

export interface ShareFlags {
  audience?: string;
  via?: string;
  hostname?: string;
  remotePort?: number;
  ttl?: string;
  guest?: string[];
  allowFrom?: string[];
  public?: boolean;
  yes?: boolean;
}

const collect = (text: string, earlier: string[] = []): string[] => [...earlier, ...text.split(",")];

export function withShareFlags(command: Command): Command {
  const audience = new Option("--audience <who>", "who can connect (default: lan, or whom --via reaches)");
  return command
    .addOption(audience.choices(["lan", "tailnet", "internet"]))
    .option("--via <transport>", '"frp", "quick" or the name of a tunnel')
    .option("--hostname <name>", "the public name; on the LAN, one of this machine's addresses or names")
    .option("--remote-port <port>", "the public port", parsePort)
    .option("--ttl <duration>", "end it after this long at the latest (default: 1h)")
    .option("--guest <names>", "a link for each of these, comma-separated or repeated", collect)
    .option("--allow-from <addresses>", "let in only these addresses or networks", collect)
    .option("--public", "let everyone in, without a link");
}

/** Of the audiences that a transport reaches, the narrowest. */
async function audienceVia(instance: Instance, via = "lan"): Promise<string> {
  if (via === "lan") return "lan";
  const { openTunnel } = await import("../../systems/tunnel/tunnels.js");
  const tunnel = await openTunnel(instance, via).catch(() => undefined);
  return tunnel?.provider.sharing?.audiences?.[0] ?? "internet";
}

/** The arguments of the `share` tool. */
export async function shareArguments(instance: Instance, port: number, flags: ShareFlags): Promise<object> {
  const {
    via,
    audience = await audienceVia(instance, via),
    hostname,
    remotePort,
    ttl,
    guest: guests,
    allowFrom,
  } = flags;
  return { port, audience, via, hostname, remotePort, ttl, guests, allowFrom, public: flags.public };
}

export function hasShareFlag({
  audience,
  via,
  hostname,
  remotePort,
  ttl,
  guest,
  allowFrom,
  ...rest
}: ShareFlags): boolean {
  return [audience, via, hostname, remotePort, ttl, guest, allowFrom, rest.public].some((flag) => flag !== undefined);
}
