import { z } from "zod";
import { joinHostPort } from "../../../formats/address.js";
import { sameData } from "../../../formats/data.js";
import { type PortRange, onlyPort, portRange } from "../../../routes/ports.js";

export const HOST_TYPE = "host.v1";
export const INTERCEPT_TYPE = "intercept.v1";

export interface TypedConfig {
  type: string;
  data: Record<string, unknown>;
}

/** Addresses and ports, as a client dials them or as a host may forward to them. */
export interface Reach {
  protocols: string[];
  addresses: string[];
  ports: PortRange[];
}

const strings = z.array(z.string()).default([]);
const ranges = z.array(portRange).default([]);

const intercept = z
  .object({ protocols: strings, addresses: strings, portRanges: ranges })
  .transform(({ portRanges, ...rest }): Reach[] => [{ ...rest, ports: portRanges }]);

const host = z
  .object({
    protocol: z.string().optional(),
    address: z.string().optional(),
    port: z.number().optional(),
    allowedProtocols: strings,
    allowedAddresses: strings,
    allowedPortRanges: ranges,
  })
  .transform((data): Reach => ({
    protocols: data.protocol ? [data.protocol] : data.allowedProtocols,
    addresses: data.address ? [data.address] : data.allowedAddresses,
    ports: data.port === undefined ? data.allowedPortRanges : onlyPort(data.port),
  }));

const firstGeneration = z
  .object({ protocol: z.string().default("tcp"), hostname: z.string(), port: z.number() })
  .transform(({ protocol, hostname, port }): Reach[] => [
    { protocols: [protocol], addresses: [hostname], ports: onlyPort(port) },
  ]);

type Readers = ReadonlyMap<string, z.ZodType<Reach[]>>;

const INTERCEPTS: Readers = new Map<string, z.ZodType<Reach[]>>([
  [INTERCEPT_TYPE, intercept],
  ["ziti-tunneler-client.v1", firstGeneration],
]);
const TARGETS: Readers = new Map<string, z.ZodType<Reach[]>>([
  [HOST_TYPE, host.transform((reach) => [reach])],
  ["host.v2", z.object({ terminators: z.array(host) }).transform(({ terminators }) => terminators)],
  ["ziti-tunneler-server.v1", firstGeneration],
]);

function reachOf(readers: Readers, configs: readonly TypedConfig[]): Reach[] {
  return configs.flatMap(({ type, data }) => readers.get(type)?.safeParse(data).data ?? []);
}

export function interceptsOf(configs: readonly TypedConfig[]): Reach[] {
  return reachOf(INTERCEPTS, configs);
}

/** Where the hosting tunneler connects to. A loopback address is that host's own. */
export function targetsOf(configs: readonly TypedConfig[]): Reach[] {
  return reachOf(TARGETS, configs);
}

/** "tcp://wiki.ziti:80", or "tcp+udp://10.0.0.0/24:1-1024,8080": one for each address. */
export function describeReach({ protocols, addresses, ports }: Reach): string[] {
  const list = ports.map(({ low, high }) => (low === high ? low : `${low}-${high}`)).join();
  return addresses.map((address) => `${protocols.join("+")}://${joinHostPort(address, 0).replace(/0$/, list)}`);
}

/** The parts of `ports` that lie outside every range of `others`. */
function portsOutside(ports: Reach["ports"], others: Reach["ports"]): Reach["ports"] {
  return others.reduce(
    (left, other) =>
      left
        .flatMap(({ low, high }) => [
          { low, high: Math.min(high, other.low - 1) },
          { low: Math.max(low, other.high + 1), high },
        ])
        .filter(({ low, high }) => low <= high),
    ports,
  );
}

/** What `all` covers and `others` does not, described. Addresses are compared as they are written. */
export function describeDifference(all: readonly Reach[], others: readonly Reach[]): string[] {
  return all.flatMap(({ protocols, addresses, ports }) =>
    addresses.flatMap((address) => {
      const left = new Map<string, Reach>();
      for (const protocol of protocols) {
        const covering = others.filter(
          (other) => other.protocols.includes(protocol) && other.addresses.includes(address),
        );
        const outside = portsOutside(
          ports,
          covering.flatMap((other) => other.ports),
        );
        if (outside.length === 0) continue;
        const key = JSON.stringify(outside);
        left.set(key, {
          protocols: [...(left.get(key)?.protocols ?? []), protocol],
          addresses: [address],
          ports: outside,
        });
      }
      return [...left.values()].flatMap(describeReach);
    }),
  );
}

/** Keys of a host config that cannot stand beside a fixed address and port. */
const FORWARDS_ADDRESS = /^(forward(Address|Port|AddressTranslations)|allowed(Addresses|PortRanges))$/;
const SETS_PROTOCOL = /^(protocol|forwardProtocol|allowedProtocols)$/;

export function hostData(
  earlier: Record<string, unknown>,
  { protocols, ...target }: { protocols: readonly string[]; address: string; port: number },
): Record<string, unknown> {
  const [before] = targetsOf([{ type: HOST_TYPE, data: earlier }]);
  const sameProtocols = sameData(before?.protocols, protocols);
  const kept = Object.entries(earlier).filter(
    ([key]) => !FORWARDS_ADDRESS.test(key) && (sameProtocols || !SETS_PROTOCOL.test(key)),
  );
  const protocol =
    protocols.length > 1 ? { forwardProtocol: true, allowedProtocols: protocols } : { protocol: protocols[0] };
  return { ...Object.fromEntries(kept), ...(sameProtocols ? {} : protocol), ...target };
}
