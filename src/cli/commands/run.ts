import { once } from "node:events";
import { createServer } from "node:net";
import { constants } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import type { Command } from "commander";
import { z } from "zod";
import { Failure, messageOf } from "../../errors.js";
import { jsonIn } from "../../formats/data.js";
import { ensureKeeper } from "../../host/keeper-control.js";
import { createInstance } from "../../instance/create.js";
import { readText } from "../../instance/files.js";
import { logLine } from "../../secrets/scrub.js";
import type { Runtime } from "../../server/runtime.js";
import { urlsOf } from "../../systems/proxy/route-url.js";
import { asOnlyRun, endRun, recordRun } from "../../systems/proxy/runs.js";
import { destinationOf, hasLocalEnding, serviceHost } from "../../systems/proxy/service.js";
import { readServices } from "../../systems/proxy/services-file.js";
import { parsePort, runtimeOf } from "../options.js";
import { print } from "../output.js";
import { runAsPerson, writeAsPerson } from "../person.js";
import { ENDING_SIGNALS, runInForeground } from "../run/child.js";
import { withPort } from "../run/port-flags.js";

interface Flags {
  port?: number;
  yes?: boolean;
}

interface Planned {
  host: string;
  argv: string[];
  port: number;
}

/** The keeper may be removing the route of a killed run at this very moment. */
const LOCK_TRIES = 20;

function hostFor(name: string): string {
  const host = serviceHost.safeParse(name).data;
  if (host === undefined || host.startsWith("*")) {
    throw new Failure("invalid_input", `"${name}" cannot be a host name.`, "Use letters, digits and hyphens.");
  }
  return hasLocalEnding(host) ? host : `${host}.localhost`;
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = z.object({ port: z.int() }).parse(server.address());
  await once(server.close(), "close");
  return port;
}

/** A package.json that is broken is for the package manager to report. */
async function scriptsHere(): Promise<Record<string, string>> {
  const file = await readText("package.json").catch(() => undefined);
  return (
    z.object({ scripts: z.record(z.string(), z.string()) }).safeParse(jsonIn(file?.text ?? "")).data?.scripts ?? {}
  );
}

async function addRoute(runtime: Runtime, { host, port }: Planned, { yes }: Flags): Promise<void> {
  const instance = await runtime.instance();
  const taken = (await readServices(instance)).find((service) => service.host === host)?.paths;
  const root = taken?.find(({ path }) => path === "/");
  if (root) {
    const hint = `Choose another name, or remove it: netwright call remove_service '{"host":"${host}","path":"/"}'`;
    throw new Failure("conflict", `${host} is already routed, to ${destinationOf(root)}.`, hint);
  }
  await runAsPerson(runtime, "proxy_start", {});
  await recordRun(instance, host, port);
  await ensureKeeper(instance);
  const add = (controls: object): Promise<object> => runAsPerson(runtime, "add_service", { host, port, ...controls });
  // Only a route that a tunnel leads to is risky, and is shown and asked about.
  const { risks } = z.object({ risks: z.array(z.string()).optional() }).parse(await add({ dryRun: true }));
  await (risks ? writeAsPerson({ yes }, add) : add({}));
}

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
    return interrupted ?? (await runInForeground(argv, { PORT: String(port), NETWRIGHT_URL: url }));
  } finally {
    await removeRoute().catch((error: unknown) => logLine(`${host} is still routed: ${messageOf(error)}`));
  }
}

export function register(program: Command): void {
  program
    .command("run")
    .description("start a dev server on a free PORT, routed as NAME.localhost while it runs")
    .usage("[options] <name> -- <command...>")
    .argument("<name>", 'such as "shop"; a whole local name such as "shop.test" works too')
    .argument("<command...>", 'the server\'s command, after "--"')
    .option("--port <port>", "use this port, for a server that cannot be given one", parsePort)
    .option("--yes", "do not ask, even if a tunnel leads to this name")
    .action(async (name: string, argv: string[], flags: Flags, command: Command) => {
      const host = hostFor(name);
      const runtime = runtimeOf(command);
      await createInstance(runtime.dir);
      const planned = { host, ...withPort(argv, flags.port || (await freePort()), await scriptsHere()) };
      for (let tries = 0; tries < LOCK_TRIES; tries++) {
        const status = await asOnlyRun(await runtime.instance(), host, () => serve(runtime, planned, flags));
        if (status !== undefined) return void (process.exitCode = status);
        await sleep(100);
      }
      throw new Failure("conflict", `Another "netwright run" is serving ${host}.`, "Stop it, or choose another name.");
    });
}
