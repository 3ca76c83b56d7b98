import type { Command } from "commander";
import { serveOnStdio } from "../../transports/stdio.js";
import { type AccessFlags, accessOf, runtimeOf, withAccessFlags } from "../options.js";

export function register(program: Command): void {
  withAccessFlags(program.command("mcp"))
    .description("serve MCP on stdio")
    .action(async (flags: AccessFlags, command: Command) => {
      const runtime = runtimeOf(command);
      // mcp-tailscale picks its transport by this variable, and its users' set-ups keep working.
      if (/^(sse|http)$/i.test(process.env.TAILSCALE_MCP_TRANSPORT ?? "")) {
        const { serve } = await import("./serve.js");
        await serve(runtime, flags);
        return;
      }
      serveOnStdio(runtime, accessOf(flags));
      runtime.keepUp();
    });
}
