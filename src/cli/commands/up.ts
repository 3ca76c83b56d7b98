import type { Command } from "commander";
import { Failure, toFailure } from "../../errors.js";
import { shellWord } from "../../formats/shell-word.js";
import { serviceLock } from "../../host/keeper-control.js";
import { createInstance } from "../../instance/create.js";
import { tryWithLock } from "../../instance/lock.js";
import { logLine } from "../../secrets/scrub.js";
import { gatewayStatus, startGateway, stopGateway } from "../../systems/proxy/gateway-control.js";
import { avoidTakenPorts } from "../init/gateway-ports.js";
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
      const created = await createInstance(runtime.dir);
      // What fell due while the machine was off is closed before anything is served, even if the settings are broken.
      await runtime.caughtUp();
      const moved = flags.service ? [] : await avoidTakenPorts(runtime, "up");
      const instance = await runtime.instance();
      const server = await startHttp(runtime, flags);
      const wasRunning = (await gatewayStatus(instance)).running;
      onShutdown(async () => {
        await server.close();
        if (!wasRunning) await stopGateway(instance);
      });
      const gateway = await startGateway(instance).catch(async (error: unknown) => {
        const { code, message, hint = "" } = toFailure(error);
        // A service goes on without it, since the other systems and their leases still need the process.
        if (flags.service) return logLine(`The gateway did not start: ${message} ${hint}`);
        await server.close();
        throw new Failure(code, `The gateway did not start: ${message}`, `${hint} "netwright serve" runs without it.`);
      });

      const url = `${server.url}/mcp`;
      const authorization = `Bearer ${server.secret}`;
      print(`Instance  ${runtime.dir}`);
      for (const note of moved) print(`          ${note}`);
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
      const open = gateway ? `, and open http://api.localhost:${gateway.httpPort}` : "";
      print(`Then ask the agent to "route api.localhost to port 3000"${open}.`);
      const discover = process.env.npm_lifecycle_event === "start" ? "npm run discover" : "netwright init --discover";
      if (created) print(`To add the frp, tunnels, Tailscale, Ziti and Vault on this machine, run "${discover}".`);
      print("Ctrl-C stops netwright.");
    });
}
