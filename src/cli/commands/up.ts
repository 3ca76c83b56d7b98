import type { Command } from "commander";
import { serviceLock } from "../../changes/keeper-control.js";
import { toFailure } from "../../errors.js";
import { shellWord } from "../../formats/shell-word.js";
import { createInstance } from "../../instance/create.js";
import { tryWithLock } from "../../instance/lock.js";
import { logLine } from "../../secrets/scrub.js";
import { gatewayStatus, startGateway, stopGateway } from "../../systems/proxy/gateway-control.js";
import { runtimeOf } from "../options.js";
import { print, printSecret } from "../output.js";
import { onShutdown } from "../shutdown.js";
import { type ServeFlags, startHttp, withServeFlags } from "./serve.js";

export function register(program: Command): void {
  withServeFlags(program.command("up"))
    .description("create the instance, run the gateway and the HTTP server, and show how to connect")
    .option("--service", "as a service manager runs it: print no token, which would end up in the system's log")
    .action(async (flags: ServeFlags & { service?: boolean }, command: Command) => {
      const runtime = runtimeOf(command);
      await createInstance(runtime.dir);
      // What fell due while the machine was off is closed before anything is served, even if the settings are broken.
      await runtime.caughtUp();
      const instance = await runtime.instance();
      const server = await startHttp(runtime, flags);
      const wasRunning = (await gatewayStatus(instance)).running;
      onShutdown(async () => {
        await server.close();
        if (!wasRunning) await stopGateway(instance);
      });
      // Something else often has port 8080, and the other systems work without the gateway.
      const gateway = await startGateway(instance).catch((error: unknown) => {
        const { message, hint = "" } = toFailure(error);
        logLine(`The gateway did not start: ${message} ${hint}`);
      });

      const url = `${server.url}/mcp`;
      const authorization = `Bearer ${server.secret}`;
      print(`Instance  ${runtime.dir}`);
      if (gateway) print(`Gateway   http://127.0.0.1:${gateway.httpPort} and https://127.0.0.1:${gateway.httpsPort}`);
      print(`MCP       ${url}`);
      print(`Console   ${server.url}/ ("netwright console" signs a browser in)\n`);
      // The lock is held for as long as the process lives.
      if (flags.service) return void tryWithLock(serviceLock(instance), () => new Promise(() => undefined));
      print("Claude Code: run");
      printSecret(
        `  claude mcp add --transport http netwright ${url} --header ${shellWord(`Authorization: ${authorization}`)}\n`,
      );
      print("Cursor: put this in ~/.cursor/mcp.json");
      printSecret(
        `  ${JSON.stringify({ mcpServers: { netwright: { url, headers: { Authorization: authorization } } } })}\n`,
      );
      print('Then ask the agent to "route api.localhost to port 3000". Ctrl-C stops netwright.');
    });
}
