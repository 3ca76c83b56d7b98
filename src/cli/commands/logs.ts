import { setTimeout as sleep } from "node:timers/promises";
import type { Command } from "commander";
import { z } from "zod";
import { parseArguments } from "../../formats/arguments.js";
import type { Instance } from "../../instance/instance.js";
import { followRequests } from "../../systems/proxy/request-follow.js";
import { type LoggedRequest, statusFilter } from "../../systems/proxy/request-log.js";
import { findRequests, type RequestFilter } from "../../systems/proxy/request-search.js";
import { serviceHost } from "../../systems/proxy/service.js";
import { pastTime } from "../../tools/inputs.js";
import { runtimeOf } from "../options.js";
import { print, printJson } from "../output.js";
import { onShutdown, shutDown } from "../shutdown.js";

const POLL_MS = 300;

const flags = z.object({
  host: serviceHost.optional(),
  guest: z.string().optional(),
  path: z.string().optional(),
  status: statusFilter.optional(),
  since: pastTime.optional(),
  limit: z.int().min(1).max(10_000).default(20),
});

function printRequest({ ts, status, method, host, publicHost, path, ...rest }: LoggedRequest): void {
  const parts = [ts, status, `${method} ${publicHost ?? host}${path}`, `${Math.round(rest.latency_ms)} ms`];
  print([...parts, rest.client, rest.guest, rest.error].filter(Boolean).join("  "));
}

async function follow(instance: Instance, filter: RequestFilter, limit: number, json?: boolean): Promise<never> {
  onShutdown();
  // A reader such as `head` has seen enough.
  process.stdout.once("error", () => shutDown());
  const next = followRequests(instance, filter, limit);
  for (;;) {
    for (const request of await next()) (json ? printJson : printRequest)(request);
    await sleep(POLL_MS);
  }
}

export function register(program: Command): void {
  program
    .command("logs")
    .description("show the requests that passed the gateway, oldest first, with secrets masked")
    .argument("[host]", "only those for this local or public name")
    .option("-f, --follow", "go on printing new requests until Ctrl-C")
    .option("--guest <name>", "only those of this guest of a share")
    .option("--path <prefix>", "only paths that start like this")
    .option("--status <code>", 'only this status, such as "404" or "5xx"')
    .option("--since <time>", 'an ISO time, or a duration such as "2h"')
    .option("--limit <count>", "how many of the latest (default: 20)")
    .option("--json", "print JSON; with --follow, one request a line")
    .action(async (host: string | undefined, given: { json?: boolean; follow?: boolean }, command: Command) => {
      const { json, follow: following, ...rest } = given;
      const { limit, ...filter } = parseArguments(flags, { ...rest, host });
      const instance = await runtimeOf(command).instance();
      if (following) return follow(instance, filter, limit, json);
      const { found, total } = await findRequests(instance, filter, { limit });
      const items = found.map(({ request }) => request).toReversed();
      if (json) return printJson({ items, total });
      if (total === 0) print("No such request has passed the gateway.");
      if (total > items.length) print(`${total - items.length} more are older. --limit shows them.`);
      items.forEach(printRequest);
    });
}
