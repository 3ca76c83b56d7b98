import { recordAction } from "../../changes/apply/owner-action.js";
import { checkTarget } from "../../changes/guard/targets.js";
import { checkWritable } from "../../changes/guard/writable.js";
import type { WriteContext } from "../../changes/write-context.js";
import { recordRefusal } from "../../changes/write-path.js";
import { Failure, toFailure } from "../../errors.js";
import { sensitivePort } from "../../routes/sensitive.js";
import { logLine } from "../../secrets/scrub.js";
import {
  type Launch,
  type LaunchFlags,
  type Observer,
  quickConnector,
  ANNOUNCEMENT,
} from "../../systems/tunnel/connector/launch.js";
import { endpointOf, parseService } from "../../systems/tunnel/ingress/service.js";

/** Journals the URL at which a quick tunnel makes its target public, and when that ends. */
function quickJournal(context: WriteContext, target: string): Observer {
  let url: string | undefined;
  const record = async (verb: string, howToRevert: string): Promise<void> => {
    const action = { tool: "tunnel run", args: { quick: target }, summary: `${verb} ${target} at ${url}`, howToRevert };
    await recordAction(context, action, () => Promise.resolve({ url }));
  };
  return {
    async onLine(line) {
      if (url) return;
      url = ANNOUNCEMENT.exec(line)?.[1];
      if (url) await record("Publish", 'a quick tunnel lasts until its "netwright tunnel run" is stopped.');
    },
    async onEnd() {
      if (url) await record("Stop publishing", "a new quick tunnel gets another URL.");
    },
  };
}

/** A tunnel without an account, at a random public name. `target` is a URL, or a port on localhost. */
export async function quickLaunch(context: WriteContext, target: string, flags: LaunchFlags): Promise<Launch> {
  const url = /^\d+$/.test(target) ? `http://localhost:${target}` : target.replace(/\/$/, "");
  const service = parseService(url);
  const endpoint = service.type === "http" ? endpointOf(service) : undefined;
  if (!endpoint) throw new Failure("invalid_input", "--quick takes a port, or a URL such as http://localhost:3000.");
  const allowed = checkWritable(context).then(() => checkTarget(context, endpoint));
  await allowed.catch(async (error: unknown) => {
    await recordRefusal(context, "tunnel run", { quick: url }, toFailure(error));
    throw error;
  });
  const usual = sensitivePort(endpoint.port)?.what;
  logLine(`Anyone who has the URL can reach ${url}.${usual ? ` That port is usually ${usual}.` : ""}`);
  const launch = await quickConnector(context.instance, url, flags);
  return { ...launch, observer: quickJournal(context, url) };
}
