import { constants } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import type { Command } from "commander";
import { z } from "zod";
import { Failure, messageOf } from "../../errors.js";
import { jsonIn } from "../../formats/data.js";
import { tryPort } from "../../host/free-port.js";
import { ensureKeeper } from "../../host/keeper-control.js";
import { readText } from "../../instance/files.js";
import { logLine } from "../../secrets/scrub.js";
import type { Runtime } from "../../server/runtime.js";
import { urlsOf } from "../../systems/proxy/route-url.js";
import { asOnlyRun, endRun, recordRun, runOf } from "../../systems/proxy/runs.js";
import { destinationOf } from "../../systems/proxy/service.js";
import { readServices } from "../../systems/proxy/services-file.js";
import { makeRoomForGateway } from "../init/gateway-ports.js";
import { parsePort, runtimeOf } from "../options.js";
import { print } from "../output.js";
import { runAsPerson, writeAsPerson } from "../person.js";
import { ENDING_SIGNALS, runInForeground } from "../run/child.js";
import { checkoutOf, hostFor, projectHost, withWorktree } from "../run/names.js";
import { withPort } from "../run/port-flags.js";
import { type ShareFlags, hasShareFlag, withShareFlags } from "../share/flags.js";

interface Flags extends ShareFlags {
  port?: number;
  share?: boolean;
}

interface Planned {
  host: string;
  argv: string[];
  port: number;
  worktree: string | undefined;
}

/** The keeper may be removing the route of a killed run at this very moment. */
const LOCK_TRIES = 20;

const packageFile = z.object({
  name: z.string().optional().catch(undefined),
  scripts: z.record(z.string(), z.string()).optional().catch(undefined),
});

/** A package.json that is broken is for the package manager to report. */
async function packageHere(): Promise<z.output<typeof packageFile>> {
  const file = await readText("package.json").catch(() => undefined);
  return packageFile.safeParse(jsonIn(file?.text ?? "")).data ?? {};
}

/** The parser drops the "--" that tells whether the first word is a name. */
function splitName(words: string[]): { name?: string; argv: string[] } {
  const separator = process.argv.indexOf("--");
  if (separator !== -1 && process.argv.length - separator - 1 === words.length) return { argv: words };
  const [name, ...argv] = words;
  if (argv.length > 0) return { name, argv };
  throw new Failure("invalid_input", 'Give the server\'s command after "--", as in: netwright run -- npm run dev');
}

async function addRoute(runtime: Runtime, { host, port, worktree }: Planned, { yes }: Flags): Promise<void> {
  const instance = await runtime.instance();
  const taken = (await readServices(instance)).find((service) => service.host === host)?.paths;
  const root = taken?.find(({ path }) => path === "/");
  if (root) {
    const hint = `Choose another name, or remove it: netwright call remove_service '{"host":"${host}","path":"/"}'`;
    throw new Failure("conflict", `${host} is already routed, to ${destinationOf(root)}.`, hint);
  }
  await runAsPerson(runtime, "proxy_start", {});
  await recordRun(instance, { host, port, worktree });
  await ensureKeeper(instance);
  const add = (controls: object): Promise<object> => runAsPerson(runtime, "add_service", { host, port, ...controls });
  // Only a route that a tunnel leads to is risky, and is shown and asked about.
  const { risks } = z.object({ risks: z.array(z.string()).optional() }).parse(await add({ dryRun: true }));
  await (risks ? writeAsPerson({ yes }, add) : add({}));
}

/** Vite refuses a Host that is not under .localhost, unless this variable names it. */
const allowingHost = (host: string): Record<string, string> =>
  host.endsWith(".localhost") ? {} : { __VITE_ADDITIONAL_SERVER_ALLOWED_HOSTS: host };

/** Returns the exit status. */
async function serve(runtime: Runtime, planned: Planned, flags: Flags): Promise<number> {
  const { host, argv, port } = planned;
  // Before and after the command, a signal must not cut a write short.
  let interrupted: number | undefined;
  for (const signal of ENDING_SIGNALS) process.on(signal, () => (interrupted = 128 + constants.signals[signal]));
  const removeRoute = async (): Promise<void> => endRun(await runtime.context(runtime.actor("cli")), host);
  await removeRoute();
  try {
    await addRoute(runtime, planned, flags);
    const { details, warnings } = await urlsOf(await runtime.instance(), { host, path: "/" });
    const { url = "", httpsUrl } = details;
    print(`${url} and ${httpsUrl} lead to port ${port}.`);
    // A browser, which is what a dev server is opened in, resolves .localhost by itself.
    if (!host.endsWith(".localhost")) for (const warning of warnings) print(`Warning: ${warning}`);
    const start = async (more: object = {}): Promise<number> =>
      interrupted ?? runInForeground(argv, { PORT: String(port), NETWRIGHT_URL: url, ...allowingHost(host), ...more });
    if (!flags.share || interrupted) return await start();
    const { whileShared } = await import("../share/while-shared.js");
    return await whileShared(runtime, port, flags, (share) => start({ NETWRIGHT_SHARE_URL: share.url }));
  } finally {
    await removeRoute().catch((error: unknown) => logLine(`${host} is still routed: ${messageOf(error)}`));
  }
}

async function run(words: string[], flags: Flags, command: Command): Promise<void> {
  const { name, argv } = splitName(words);
  if (!flags.share && hasShareFlag(flags)) throw new Failure("invalid_input", "The options of a share need --share.");
  const [here, checkout] = await Promise.all([packageHere(), checkoutOf(process.cwd())]);
  let host = name === undefined ? projectHost(process.cwd(), here.name, checkout) : hostFor(name);
  const runtime = runtimeOf(command);
  await makeRoomForGateway(runtime, "run");
  const server = { ...withPort(argv, flags.port || ((await tryPort(0)) ?? 0), here.scripts), worktree: checkout?.root };
  for (let tries = 0; tries < LOCK_TRIES; tries++) {
    const instance = await runtime.instance();
    const status = await asOnlyRun(instance, host, () => serve(runtime, { host, ...server }, flags));
    if (status !== undefined) return void (process.exitCode = status);
    const other = await runOf(instance, host);
    if (checkout && other && other.worktree !== checkout.root) host = withWorktree(host, checkout);
    else await sleep(100);
  }
  throw new Failure("conflict", `Another "netwright run" is serving ${host}.`, "Stop it, or choose another name.");
}

export function register(program: Command): void {
  const command = program
    .command("run")
    .description("start a dev server on a free PORT, routed as NAME.localhost while it runs")
    .usage("[options] [name] -- <command...>")
    .argument("<words...>", 'a name such as "shop" or "shop.test" (default: the project\'s), then "--" and the command')
    .option("--port <port>", "use this port, for a server that cannot be given one", parsePort)
    .option("--yes", "do not ask, even if a tunnel leads to this name or the share is public")
    .option("--share", 'also share it, as "netwright share" does, with the options below');
  withShareFlags(command).action(run);
}
