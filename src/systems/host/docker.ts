import pMap from "p-map";
import type { Context } from "../../changes/context.js";
import { normalizeHost } from "../../formats/address.js";
import type { Socket } from "../../host/socket-table.js";
import type { Instance } from "../../instance/instance.js";
import { perInstance } from "../../instance/per-instance.js";
import { sensitiveInContainer } from "../../routes/sensitive.js";
import { type Details, inspectContainer, listContainers, type Summary } from "./containers/api.js";
import { imageOf, isHash, type ProxyName, proxyNamed, softwareOf } from "./containers/software.js";
import type { Occupant } from "./programs.js";
import { hostSettings } from "./settings.js";
import { singleFlight } from "./single-flight.js";

export type Listening = Omit<Socket, "inode">;

/** A container's place in one of Docker's networks. */
export interface Attachment {
  network: string;
  addresses: string[];
  /** This machine's address there. */
  gateway?: string;
  /** What the others there call it. */
  names: string[];
}

/** Only its name, image, service, ports and attachments are ever shown. The rest may hold secrets. */
export interface Container {
  id: string;
  name: string;
  image: string;
  /** Its name in a Compose file. */
  service?: string;
  /** The names by which it is recognised. */
  software: string[];
  proxy?: ProxyName;
  /** Its localhost is this machine's. */
  sharesHostNetwork: boolean;
  /** The container whose localhost, addresses and published ports it has: itself, unless it has joined another. */
  networkOwner: string;
  attachments: Attachment[];
  published: (Listening & { privatePort: number })[];
  /** Its own TCP ports that its image or its owner has declared, published or not. */
  exposed: number[];
  /** Its health check fails, or has not passed yet. */
  unhealthy: boolean;
  /** The names in its /etc/hosts that the owner has added, each with an address or "host-gateway". */
  extraHosts: Map<string, string>;
  labels: Record<string, string>;
  args: string[];
  workingDir: string;
  /** Those of its variables that configure a proxy. */
  variables: Map<string, string>;
}

const hostsIn = (texts: readonly (string | undefined)[]): string[] => [
  ...new Set(texts.map((text) => normalizeHost(text ?? "")).filter(Boolean)),
];

const pairsIn = (texts: readonly string[] = []): Map<string, string> =>
  new Map(texts.map((text) => [text.replace(/[:=].*/s, ""), text.replace(/^[^:=]*[:=]/, "")]));

const serviceOf = ({ Labels }: Summary): string | undefined => Labels?.["com.docker.compose.service"];

/** A name with a second slash is what a linked container calls it. */
const nameOf = ({ Id, Names }: Summary): string =>
  Names.map((text) => text.replace(/^\//, "")).find((text) => !text.includes("/")) ?? Id.slice(0, 12);

function attachmentsOf(own: Summary, details?: Details): Attachment[] {
  const everywhere = [nameOf(own), serviceOf(own), ...own.Names.map((text) => text.replace(/.*\//, ""))];
  return Object.entries(own.NetworkSettings?.Networks ?? {}).map(([network, listed]) => {
    const { Aliases, DNSNames } = details?.NetworkSettings?.Networks?.[network] ?? listed;
    return {
      network,
      addresses: hostsIn([listed.IPAddress, listed.GlobalIPv6Address]),
      gateway: listed.Gateway || undefined,
      names: hostsIn([...everywhere, ...Aliases, ...DNSNames]),
    };
  });
}

function containerOf(own: Summary, details: Details | undefined, byId: ReadonlyMap<string, Summary>): Container {
  const joined = /^container:(.+)/.exec(own.HostConfig?.NetworkMode ?? "")?.[1];
  const owner = byId.get(joined ?? own.Id) ?? own;
  const image = imageOf(own, details);
  const software = softwareOf(image, own);
  const ports = own.Ports ?? [];
  return {
    id: own.Id,
    name: nameOf(own),
    image,
    service: serviceOf(own),
    software,
    proxy: proxyNamed(...software),
    sharesHostNetwork: owner.HostConfig?.NetworkMode === "host",
    networkOwner: nameOf(owner),
    attachments: attachmentsOf(own, details),
    published: ports.flatMap(({ IP, PrivatePort: privatePort, PublicPort: port, Type: protocol }) =>
      port && (protocol === "tcp" || protocol === "udp")
        ? { protocol, host: normalizeHost(IP || "0.0.0.0"), port, privatePort }
        : [],
    ),
    exposed: [...new Set(ports.filter(({ Type }) => Type === "tcp").map(({ PrivatePort }) => PrivatePort))],
    unhealthy: /\((unhealthy|health: starting)\)/.test(own.Status),
    extraHosts: pairsIn(details?.HostConfig?.ExtraHosts),
    labels: own.Labels ?? {},
    args: details?.Path ? [details.Path, ...details.Args] : (own.Command ?? "").split(" "),
    workingDir: details?.Config?.WorkingDir || "/",
    variables: pairsIn(details?.Config?.Env),
  };
}

/** The list leaves out a container's aliases, which only networks that a user has made know, and its image's old name. */
function needsDetails(own: Summary): boolean {
  const networks = Object.keys(own.NetworkSettings?.Networks ?? {});
  return (
    isHash(own.Image) ||
    proxyNamed(...softwareOf(own.Image, own)) !== undefined ||
    networks.some((name) => !["bridge", "host", "none"].includes(name))
  );
}

const readerOf = perInstance((instance) => {
  // A container's details change only when it joins or leaves a network, which the list shows.
  let known = new Map<string, Details | undefined>();
  const keyOf = ({ Id, NetworkSettings }: Summary): string => JSON.stringify([Id, NetworkSettings]);
  return singleFlight(async () => {
    const all = await listContainers(instance);
    const detailsOf = async (own: Summary) =>
      [keyOf(own), known.get(keyOf(own)) ?? (await inspectContainer(instance, own.Id))] as const;
    known = new Map(await pMap(all.filter(needsDetails), detailsOf, { concurrency: 8 }));
    const byId = new Map(all.map((own) => [own.Id, own]));
    return all.map((own) => containerOf(own, known.get(keyOf(own)), byId));
  });
});

export const readsDocker = (instance: Instance): boolean =>
  instance.has("host") && hostSettings(instance).docker !== undefined;

/** The containers that run; none without `host.docker`. */
export async function runningContainers({ instance }: Pick<Context, "instance">): Promise<Container[]> {
  // The engine lists the newest first. By name, a row does not change when a container is started again.
  const all = readsDocker(instance) ? await readerOf(instance)() : [];
  return all.toSorted((a, b) => a.name.localeCompare(b.name));
}

/** What answers at a container's own port. */
export function containerAt({ name, image, software, proxy }: Container, port: number): Occupant {
  return {
    container: name,
    image,
    proxy,
    sensitive: sensitiveInContainer(software, port),
    identified: true,
    backendIds: [`container ${name} ${port}`],
    ports: [{ low: port, high: port }],
  };
}

/** Each published port, with what answers at it. */
export function publishedPorts(containers: readonly Container[]): (Listening & { occupant: Occupant })[] {
  return containers.flatMap((container) =>
    container.published.map(({ privatePort, ...port }) => ({ ...port, occupant: containerAt(container, privatePort) })),
  );
}
