import { occupantOf, occupantText } from "../changes/plan/target-text.js";
import { joinHostPort } from "../formats/address.js";
import type { Hop, Leg } from "../systems/exposure-source.js";
import { runningContainers } from "../systems/host/docker.js";
import type { Occupant } from "../systems/host/programs.js";
import { identifyTargets } from "../systems/host/targets.js";
import { backendHop } from "./backend.js";
import { namesContainer } from "./findings.js";
import { LONGEST_CHAIN, receiverAt } from "./network.js";
import { readReceivers, type SuiteContext } from "./sources.js";

type Next = NonNullable<Leg["next"]>;

/** The last hop, with the program or the container that answers at it. */
async function lastHop(context: SuiteContext, system: string, { endpoints, handshake }: Next): Promise<Hop> {
  const containers = await runningContainers(context).catch(() => []);
  const places = endpoints.map((endpoint) => ({
    entry: "",
    target: joinHostPort(endpoint.host, endpoint.port),
    endpoint,
  }));
  const rows = await identifyTargets<(typeof places)[number] & Occupant>(context, places, containers);
  const probed = rows.filter((row) => !namesContainer(row)).map(({ endpoint }) => endpoint);
  const hop: Hop =
    probed.length > 0
      ? await backendHop(context.instance, system, probed, handshake)
      : {
          hop: "backend",
          system,
          status: "unknown",
          detail: "A container's name cannot be probed from outside Docker.",
        };
  const known = rows.filter((row) => occupantText(row));
  const told = known.map((row) => ` At ${row.target}: ${occupantText(row)}.`).join("");
  return { ...hop, detail: hop.detail + told, ...(known[0] && rows.length === 1 && occupantOf(known[0])) };
}

/** The legs of a request from this one on: through the gateway, nginx and Caddy, to its backend. */
export async function followLeg(context: SuiteContext, first: string, start: Leg): Promise<Leg[]> {
  const receivers = start.next ? await readReceivers(context) : [];
  const legs = [start];
  for (let [system, { next }] = [first, start]; next;) {
    const { endpoints, ...request } = next;
    const [endpoint] = endpoints;
    const receiving = context.systems.find(({ name }) => name === receiverAt(receivers, endpoint)?.system);
    if (receiving && legs.length > LONGEST_CHAIN + 1) {
      const detail = "It passes so many proxies that they may lead into one another in a circle.";
      return [...legs, { hops: [{ hop: "backend", system, status: "unknown", detail }] }];
    }
    const tls = next.tls ?? endpoint?.handshake?.tls;
    const onward = endpoint && (await (await receiving?.exposure())?.through?.(context, { ...request, endpoint, tls }));
    if (!receiving || !onward) return [...legs, { hops: [await lastHop(context, system, next)] }];
    const [entrance] = onward.hops;
    if (next.handshake?.verify && entrance?.status === "ok") {
      // The connector checks a proxy's certificate like that of any backend.
      const certificate = await backendHop(context.instance, system, endpoints, next.handshake);
      if (certificate.status !== "ok") legs.push({ hops: [{ ...certificate, hop: entrance.hop }] });
    }
    legs.push(onward);
    [system, next] = [receiving.name, onward.next];
  }
  return legs;
}
