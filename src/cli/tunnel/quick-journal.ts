import { recordAction } from "../../changes/apply/owner-action.js";
import type { WriteContext } from "../../changes/write-context.js";

/** Follows one start of a connector. */
export interface Observer {
  /** A rejection ends the connector. */
  onLine(line: string): Promise<void>;
  onEnd(): Promise<void>;
}

/** cloudflared announces the URL in a box. */
export const ANNOUNCEMENT = /\|\s+(https:\/\/[\w.-]+\.trycloudflare\.com)\s/;

/** Journals the URL at which a quick tunnel makes its target public, and when that ends. */
export function quickJournal(context: WriteContext, target: string): Observer {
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
