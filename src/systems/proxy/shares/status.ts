import { z } from "zod";
import type { Context } from "../../../changes/context.js";
import { Failure } from "../../../errors.js";
import { joinHostPort } from "../../../formats/address.js";
import type { Instance } from "../../../instance/instance.js";
import type { Route } from "../../../routes/route.js";
import { askGatewayAboutShares } from "../control-socket.js";
import type { Share } from "./records.js";

const shareStatus = z.object({
  name: z.string(),
  /** Its listener is open. */
  listening: z.boolean(),
  /** Why it is not, or why its quick tunnel is down. */
  problem: z.string().optional(),
  quick: z.object({ url: z.string().optional(), connected: z.boolean() }).optional(),
});

export type ShareStatus = z.output<typeof shareStatus>;

/** Has the gateway serve the shares as they are stored now, and save their visits. Undefined when none runs. */
export async function syncShares(instance: Instance): Promise<ShareStatus[] | undefined> {
  const answer = await askGatewayAboutShares(instance);
  return answer === undefined ? undefined : z.object({ shares: z.array(shareStatus) }).parse(answer).shares;
}

export function lanUrl(listenPort: number, { address, hostname }: { address: string; hostname?: string }): string {
  return new URL(`http://${joinHostPort(hostname ?? address, listenPort)}/`).href;
}

/** A browser speaks HTTP to a plain TCP port. Undefined while a part of the address has yet to be given out. */
export function urlOfEntry({ entry }: Pick<Route, "entry">): string | undefined {
  const text = /^https?:/.test(entry) ? entry : `http://${entry.replace(/^\w+:\/\//, "")}`;
  return URL.parse(text)?.href;
}

/** The address that its transport serves it at now. */
export async function urlOf(context: Context, { name, transport, listenPort }: Share): Promise<string> {
  if (transport.type === "lan") return lanUrl(listenPort, transport);
  const url =
    transport.type === "quick"
      ? (await syncShares(context.instance))?.find((status) => status.name === name)?.quick?.url
      : (await context.registry.routesTo(context, [listenPort], transport.system)).routes.map(urlOfEntry).find(Boolean);
  if (url) return url;
  const via = transport.type === "quick" ? "its quick tunnel" : transport.via;
  const message = `No link can be made, because ${via} has not told the address of ${name}.`;
  throw new Failure("unavailable", message, "Check with doctor that its program is running and can be asked.");
}
