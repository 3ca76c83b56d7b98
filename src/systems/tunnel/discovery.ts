import { join } from "node:path";
import { z } from "zod";
import { isRecord, jsonIn } from "../../formats/data.js";
import { configFiles, fileDiscovery } from "../../host/discovery/config-files.js";
import {
  type Discovery,
  flagValue,
  type Machine,
  realPathOf,
  type Start,
  textOf,
  withoutKnown,
} from "../../host/discovery/machine.js";
import type { Instance } from "../../instance/instance.js";

export const programs = ["cloudflared", "i2pd", "tailscaled"];

/** In the order in which cloudflared looks. */
const CLOUDFLARED_FILES = [
  "~/.cloudflared",
  "~/.cloudflare-warp",
  "~/cloudflare-warp",
  "/etc/cloudflared",
  "/usr/local/etc/cloudflared",
].flatMap((folder) => [`${folder}/config.yml`, `${folder}/config.yaml`]);
/** These are clients or one-off commands, and publish nothing. */
const NO_CONNECTOR = new Set(
  "access proxy-dns update tail login list info create delete route ingress token version --version".split(" "),
);
const I2PD_FILES = ["~/.i2pd", "/etc/i2pd", "/var/lib/i2pd", "/usr/local/etc/i2pd", "/opt/homebrew/etc/i2pd"].map(
  (folder) => `${folder}/tunnels.conf`,
);
const TAILSCALED_SOCKET = "/var/run/tailscale/tailscaled.sock";

/** A connector's token is base64 of JSON: the account, the tunnel, and a secret, which is dropped here. */
const tokenIds = z.object({ a: z.string().regex(/^[\w-]{1,64}$/), t: z.string().regex(/^[\w-]{1,64}$/) });

async function tokenOf({ args, env, ...start }: Start): Promise<string | undefined> {
  const file = flagValue(args, "token-file") ?? env.TUNNEL_TOKEN_FILE;
  return flagValue(args, "token") ?? env.TUNNEL_TOKEN ?? (file && ((await textOf(start.locate(file) ?? "")) ?? ""));
}

function idsIn(token: string): z.output<typeof tokenIds> | undefined {
  return tokenIds.safeParse(jsonIn(Buffer.from(token, "base64").toString())).data;
}

/** A tunnel that runs with a token has its routes at Cloudflare. */
async function remoteTunnel(machine: Machine, { source }: Start, token: string): Promise<Discovery> {
  const found = { program: "cloudflared", where: source, sources: [], exposes: true };
  const ids = idsIn(token);
  if (!ids)
    return {
      ...found,
      obstacle: 'Its token cannot be read. Add it by hand, as docs/tunnels.md shows for "cloudflare".',
    };
  const { reference, ready } = await machine.secret("cloudflare-token", ["CLOUDFLARE_API_TOKEN", "CF_API_TOKEN"]);
  const settings = { provider: "cloudflare", accountId: ids.a, tunnelId: ids.t, apiToken: reference };
  return {
    ...found,
    where: `tunnel ${ids.t}`,
    sources: [source],
    section: { path: ["tunnels", "cloudflare"], settings },
    obstacle: ready
      ? undefined
      : `Its routes are kept at Cloudflare. ${machine.needsSecret("an API token", "cloudflare-token")}`,
  };
}

async function findCloudflared(machine: Machine, starts: readonly Start[]): Promise<Discovery[]> {
  const usual = await machine.existing(CLOUDFLARED_FILES);
  const named = [];
  const others: Discovery[] = [];
  for (const start of starts.filter(({ program }) => program === "cloudflared")) {
    const { args, env, source } = start;
    const run = args.indexOf("run");
    if (args.slice(0, run === -1 ? undefined : run).some((arg) => NO_CONNECTOR.has(arg))) continue;
    const given = flagValue(args, "config");
    // "netwright tunnel run" starts a tunnel that has no file of its own with this one.
    if (given === machine.instance.path("state", "cloudflared.yml")) continue;
    const token = await tokenOf(start);
    const byFlag = (flagValue(args, "url") ?? env.TUNNEL_URL) !== undefined;
    // A service of the system does not look in this user's home.
    const own = usual.find(
      (path) => start.pid !== undefined || start.restart?.includes("--user") || !path.startsWith(machine.path("~/")),
    );
    if (token !== undefined) others.push(await remoteTunnel(machine, start, token));
    else if (given !== undefined) named.push({ start, file: given });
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

async function findI2pd(machine: Machine, starts: readonly Start[]): Promise<Discovery[]> {
  const usual = await machine.existing(I2PD_FILES);
  const named = starts
    .filter(({ program }) => program === "i2pd")
    .flatMap((start) => {
      const folder = flagValue(start.args, "datadir");
      const file = flagValue(start.args, "tunconf") ?? (folder && join(folder, "tunnels.conf"));
      if (file) return [{ start, file }];
      return usual.slice(0, 1).map((own) => ({ start: { ...start, locate: () => own }, file: own }));
    });
  return (await configFiles(named, usual)).map((file) => {
    const pidFile = file.starts.map(({ args }) => flagValue(args, "pidfile")).find((path) => path?.startsWith("/"));
    return fileDiscovery("i2pd", file, ["tunnels", "i2pd"], { provider: "i2pd", config: file.path, pidFile });
  });
}

/** Serve and Funnel are kept in the daemon, whose socket is there while it runs. */
async function findTailscaled(machine: Machine, starts: readonly Start[]): Promise<Discovery[]> {
  const named = starts
    .filter(({ program, pid }) => program === "tailscaled" && pid !== undefined)
    .flatMap((start) => start.locate(flagValue(start.args, "socket") ?? TAILSCALED_SOCKET) ?? []);
  const usual = await machine.existing([
    TAILSCALED_SOCKET,
    "/run/tailscale/tailscaled.sock",
    "/var/run/tailscaled.socket",
  ]);
  return [...usual, ...named].map((socket) => ({
    program: "tailscaled",
    where: socket,
    sources: [],
    exposes: true,
    section: {
      path: ["tunnels", "tailscale"],
      settings: { provider: "tailscale-serve", socket: socket === TAILSCALED_SOCKET ? undefined : socket },
    },
  }));
}

export async function find(machine: Machine, starts: readonly Start[]): Promise<Discovery[]> {
  return (await Promise.all([findCloudflared, findI2pd, findTailscaled].map((own) => own(machine, starts)))).flat();
}

export async function place(instance: Instance, found: readonly Discovery[]): Promise<Discovery[]> {
  const tunnels = instance.setting("tunnels");
  const adopted = isRecord(tunnels) ? tunnels : {};
  // The tunnel's id, its socket or its file tells two entries apart.
  const fresh = await withoutKnown(found, Object.values(adopted), async (settings) => {
    const { provider, config, tunnelId, socket = TAILSCALED_SOCKET } = isRecord(settings) ? settings : {};
    if (provider === "cloudflare") return tunnelId;
    const path = provider === "tailscale-serve" ? socket : config;
    return typeof path === "string" && realPathOf(instance.path(path));
  });
  const names = new Set(Object.keys(adopted));
  return fresh.map((each) => {
    if (!each.section) return each;
    const [, name = ""] = each.section.path;
    let free = name;
    for (let count = 2; names.has(free); count++) free = `${name}-${count}`;
    names.add(free);
    return { ...each, section: { ...each.section, path: ["tunnels", free] } };
  });
}
