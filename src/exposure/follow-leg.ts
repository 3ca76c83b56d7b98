// A leg is the part of a request's way that lies in one system. When a leg ends at a port where another system takes
// requests, such as the gateway, that system gives the next leg. The last leg is a probe of the backend.

import { joinHostPort } from "../formats/address.js";
import type { Route } from "../routes/route.js";
import { occupantOf, occupantText } from "../routes/target-text.js";
import { type Hop, type Leg, unknownHop } from "../systems/trace-source.js";
import { backendHop } from "./backend.js";
import { namesContainer } from "./findings.js";
import { LONGEST_CHAIN, receiverAt } from "./network.js";
import { inspectTargets, readReceivers, type SuiteContext } from "./sources.js";

export interface SystemLeg extends Leg {
  system: string;
}

/** The last hop, with the program or the container that answers at it. */
async function lastHop(context: SuiteContext, { endpoints, handshake }: NonNullable<Leg["next"]>): Promise<Hop> {
  const places = endpoints.map((endpoint) => ({
    entry: "",
    target: joinHostPort(endpoint.host, endpoint.port),
    endpoint,
  }));
  const rows = await (await inspectTargets(context)).identify<(typeof places)[number] & Partial<Route>>(places);
  const probed = rows.filter((row) => !namesContainer(row)).map(({ endpoint }) => endpoint);
  const hop =
    probed.length > 0
      ? await backendHop(context.instance, probed, handshake)
      : unknownHop("backend", "A container's name cannot be probed from outside Docker.");
  const known = rows.filter((row) => occupantText(row));
  const told = known.map((row) => ` At ${row.target}: ${occupantText(row)}.`).join("");
  return { ...hop, detail: hop.detail + told, ...(known[0] && rows.length === 1 && occupantOf(known[0])) };
}

/** The legs of a request, from this one to its backend. */
export async function followLeg(context: SuiteContext, start: SystemLeg): Promise<SystemLeg[]> {
  const receivers = start.next ? await readReceivers(context) : [];
  const legs = [start];
  let { system, next } = start;
  while (next) {
    const { endpoints, ...request } = next;
    const [endpoint] = endpoints;
    const receiving = context.systems.find(({ name }) => name === receiverAt(receivers, endpoint)?.system);
    if (receiving && legs.length > LONGEST_CHAIN + 1) {
      const detail = "It passes so many proxies that they may lead into one another in a circle.";
      return [...legs, { system, hops: [unknownHop("backend", detail)] }];
    }
    const tls = next.tls ?? endpoint?.handshake?.tls;
    const onward = endpoint && (await (await receiving?.exposure())?.through?.(context, { ...request, endpoint, tls }));
    if (!receiving || !onward) return [...legs, { system, hops: [await lastHop(context, next)] }];
    const [entrance] = onward.hops;
    if (next.handshake?.verify && entrance?.status === "ok") {
      // The connector checks a proxy's certificate like that of any backend.
      const certificate = await backendHop(context.instance, endpoints, next.handshake);
      if (certificate.status !== "ok") legs.push({ system, hops: [{ ...certificate, hop: entrance.hop }] });
    }
    system = receiving.name;
    next = onward.next;
    legs.push({ ...onward, system });
  }
  return legs;
}
