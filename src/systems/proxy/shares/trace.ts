import type { Instance } from "../../../instance/instance.js";
import { brokenHop, type Hop, type Leg, okHop, sentOn } from "../../trace-source.js";
import { type Share, shareRecords } from "./records.js";
import { routesOfShare } from "./routing.js";
import { lanUrl, type ShareStatus, syncShares } from "./status.js";

function listenerHop({ name, listenPort, paused }: Share, statuses: readonly ShareStatus[] | undefined): Hop {
  if (paused) return brokenHop("gateway", `The share ${name} is paused.`, "Undo the change that paused it.");
  if (!statuses) return brokenHop("gateway", "The gateway is not running.", "Start it with proxy_start.");
  const status = statuses.find((each) => each.name === name);
  const fix = "Undo the share, and make it again.";
  if (!status?.listening || status.problem)
    return brokenHop("gateway", status?.problem ?? `The lease of ${name} has ended.`, fix);
  if (status.quick?.connected === false)
    return brokenHop("connector", `The quick tunnel of ${name} is not connected.`, "See logs/gateway.log.");
  return okHop("gateway", `The gateway serves ${name} on port ${listenPort}.`);
}

function legOf(share: Share, statuses: readonly ShareStatus[] | undefined, path: string): Leg {
  const needs = [!share.public && "has a guest's link", share.allowFrom && "comes from an allowed address"];
  const condition = needs.filter(Boolean).join(" and ");
  const detail = `The share ${share.name} takes it${condition && `, if the request ${condition}`}.`;
  return {
    hops: [listenerHop(share, statuses), okHop("route", detail)],
    next: sentOn(routesOfShare(share).slice(-1), { host: "localhost", path }),
  };
}

/** The way on from a port, if that is a share's listener. */
export async function throughShare(instance: Instance, port: number, path: string): Promise<Leg | undefined> {
  const share = shareRecords.scan(instance).records.find(({ listenPort }) => listenPort === port);
  return share && legOf(share, await syncShares(instance), path);
}

/** For the address of a share on the LAN or a quick tunnel. Any other comes in through its own system. */
export async function traceShare(instance: Instance, url: URL): Promise<Leg | undefined> {
  const shares = shareRecords.scan(instance).records;
  const statuses = shares.length > 0 ? await syncShares(instance) : undefined;
  const share = shares.find(({ name, transport, listenPort }) => {
    const quickUrl = statuses?.find((status) => status.name === name)?.quick?.url;
    const own = transport.type === "lan" ? lanUrl(listenPort, transport) : quickUrl;
    return [own, `http://127.0.0.1:${listenPort}`].some((each) => URL.parse(each ?? "")?.host === url.host);
  });
  return share && legOf(share, statuses, url.pathname);
}
