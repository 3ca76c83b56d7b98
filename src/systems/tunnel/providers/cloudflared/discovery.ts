import { configFiles, fileDiscovery } from "../../../../host/discovery/config-files.js";
import { type Discovery, flagValue, type Machine, type Start } from "../../../../host/discovery/machine.js";
import { connectorStarts } from "../../ingress/connector-starts.js";

export const programs = ["cloudflared"];

/** In the order in which cloudflared looks. */
const CLOUDFLARED_FILES = [
  "~/.cloudflared",
  "~/.cloudflare-warp",
  "~/cloudflare-warp",
  "/etc/cloudflared",
  "/usr/local/etc/cloudflared",
].flatMap((folder) => [`${folder}/config.yml`, `${folder}/config.yaml`]);
export async function find(machine: Machine, starts: readonly Start[]): Promise<Discovery[]> {
  const usual = await machine.existing(CLOUDFLARED_FILES);
  const named = [];
  const others: Discovery[] = [];
  for (const { start, token } of await connectorStarts(machine.instance, starts)) {
    // A tunnel that runs with a token is the other provider's.
    if (token !== undefined) continue;
    const { args, env, source } = start;
    const given = flagValue(args, "config");
    const byFlag = (flagValue(args, "url") ?? env.TUNNEL_URL) !== undefined;
    // A service of the system does not look in this user's home.
    const own = usual.find(
      (path) => start.pid !== undefined || start.restart?.includes("--user") || !path.startsWith(machine.path("~/")),
    );
    if (given !== undefined) named.push({ start, file: given });
    else if (own !== undefined && !byFlag) named.push({ start: { ...start, locate: () => own }, file: own });
    else {
      const obstacle = "It runs without a config file that this user can see. Give it one with --config.";
      others.push({ program: "cloudflared", where: source, sources: [], exposes: true, obstacle });
    }
  }
  // A file without a tunnel only holds settings, such as those of a DNS proxy.
  const files = (await configFiles(named, usual)).filter(
    ({ text, starts: own }) => text === undefined || own.length > 0 || /\b(tunnel|ingress|url)["']?\s*:/.test(text),
  );
  return [
    ...files.map((file) => {
      // It is named as in its file, unless that is an id.
      const name =
        /^tunnel:\s*["']?(?![\da-f]{8}-)([a-z][\w-]{0,39})["']?\s*(#.*)?$/im.exec(file.text ?? "")?.[1] ??
        "cloudflared";
      const metrics = file.starts.map(({ args }) => flagValue(args, "metrics")).find(Boolean);
      return fileDiscovery("cloudflared", file, ["tunnels", name], {
        provider: "cloudflared",
        config: file.path,
        metrics,
      });
    }),
    ...others,
  ];
}
