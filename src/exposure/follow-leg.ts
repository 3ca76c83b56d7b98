// A leg is the part of a request's way that lies in one system. When a leg ends at a port where another system takes
// requests, such as the gateway, that system gives the next leg. The last leg is a probe of the backend.

import { joinHostPort } from "../formats/address.js";
import type { Route } from "../routes/route.js";
import { occupantText } from "../routes/target-text.js";
import { type Arrival, type Hop, type Leg, unknownHop } from "../systems/trace-source.js";
import { backendHop } from "./backend.js";
import { namesContainer } from "./findings.js";
import { LONGEST_CHAIN, receiverAt } from "./network.js";
import { inspectTargets, readReceivers, type SuiteContext } from "./sources.js";

export interface SystemLeg extends Leg {
  system: string;
}

/** The last hop, with the program or the container that answers at it. */
async function lastHop(context: SuiteContext, arrivals: readonly Arrival[]): Promise<Hop> {
  const places = arrivals.map((arrival): Arrival & Pick<Route, "entry" | "target"> & Partial<Route> => ({
    ...arrival,
    entry: "",
    target: joinHostPort(arrival.endpoint.host, arrival.endpoint.port),
  }));
  const rows = await (await inspectTargets(context)).identify(places);
  const probed = rows.filter((row) => !namesContainer(row));
  const hop =
    probed.length > 0
      ? await backendHop(context.instance, probed)
      : unknownHop("backend", "A container's name cannot be probed from outside Docker.");
  const known = rows.filter((row) => occupantText(row));
  const told = known.map((row) => ` At ${row.target}: ${occupantText(row)}.`).join("");
  const { program, container, image } = (rows.length === 1 && known[0]) || {};
  const status = hop.status === "ok" && rows.some(({ targetUnknown }) => targetUnknown) ? "unknown" : hop.status;
  return { ...hop, status, detail: hop.detail + told, program, container, image };
}

/** The legs of a request, from this one to its backend. */
export async function followLeg(context: SuiteContext, start: SystemLeg): Promise<SystemLeg[]> {
  const receivers = start.next ? await readReceivers(context) : [];
  const [first] = start.next ?? [];
  const doubt = first?.connector ? await (await inspectTargets(context)).connectorHop(first) : undefined;
  // Only a doubt about which connector serves it leaves the rest of the way worth following.
  if (doubt?.hop === "backend") return [start, { system: start.system, hops: [doubt] }];
  const legs = [doubt ? { ...start, hops: [...start.hops, doubt] } : start];
  for (const { system, next = [] } of legs) {
    const [arrival] = next;
    if (!arrival) continue;
    const receiving = context.systems.find(({ name }) => name === receiverAt(receivers, arrival.endpoint)?.system);
    if (receiving && legs.length > LONGEST_CHAIN + 1) {
      const detail = "It passes so many proxies that they may lead into one another in a circle.";
      return [...legs, { system, hops: [unknownHop("backend", detail)] }];
    }
    const tls = arrival.handshake?.tls ?? arrival.tls;
    const onward = await (await receiving?.exposure())?.through?.(context, { ...arrival, tls });
    if (!receiving || !onward) return [...legs, { system, hops: [await lastHop(context, next)] }];
    const [entrance] = onward.hops;
    if (arrival.handshake?.tls && entrance?.status === "ok") {
      // The connector shakes hands with a proxy as with any backend.
      const certificate = await backendHop(context.instance, next);
      if (certificate.status !== "ok") legs.push({ system, hops: [{ ...certificate, hop: entrance.hop }] });
    }
    // The loop goes on to this leg too.
    legs.push({ ...onward, system: receiving.name });
  }
  return legs;
}
