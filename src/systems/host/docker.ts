import { z } from "zod";
import type { Context } from "../../changes/context.js";
import { normalizeHost } from "../../formats/address.js";
import type { Socket } from "../../host/socket-table.js";
import { HttpClient } from "../../http/client.js";
import { perInstance } from "../../instance/per-instance.js";
import { sensitivePort, sensitiveProgram } from "../../routes/sensitive.js";
import type { Occupant } from "./programs.js";
import { hostSettings } from "./settings.js";

export type Listening = Omit<Socket, "inode">;

export interface Container {
  name: string;
  image: string;
  /** The names and addresses at which other containers reach it. */
  hosts: string[];
  /** Its image's name without registry, owner or tag, and its program's. They serve to recognise it, and are not shown. */
  software: string[];
  /** Its localhost is this machine's. */
  sharesHostNetwork: boolean;
  published: (Listening & { privatePort: number })[];
}

const texts = z.array(z.string()).nullish();

const summary = z.object({
  Id: z.string(),
  Names: texts,
  Image: z.string().default(""),
  Command: z.string().nullish(),
  Ports: z
    .array(
      z.object({ IP: z.string().optional(), PrivatePort: z.int(), PublicPort: z.int().optional(), Type: z.string() }),
    )
    .nullish(),
  Labels: z.record(z.string(), z.string()).nullish(),
  HostConfig: z.object({ NetworkMode: z.string().optional() }).nullish(),
  NetworkSettings: z
    .object({
      Networks: z
        .record(
          z.string(),
          z.object({
            IPAddress: z.string().optional(),
            GlobalIPv6Address: z.string().optional(),
            Aliases: texts,
            DNSNames: texts,
          }),
        )
        .nullish(),
    })
    .nullish(),
});

type Summary = z.output<typeof summary>;

function softwareOf({ Image, Command }: Summary): string[] {
  const path = Image.replace(/@.*|:[^/]*$/g, "").split("/");
  // An image's entry point is often a script that is given the program's name.
  const words = (Command ?? "").split(" ").map((word) => word.replace(/.*\//, ""));
  return [...path.slice(-1), path.slice(-2).join("/"), ...words.filter((word) => !word.endsWith(".sh")).slice(0, 1)];
}

function containerOf(own: Summary, all: readonly Summary[]): Container {
  const { Id, Names, Image, Ports, Labels, HostConfig, NetworkSettings } = own;
  // A name with a second slash is what a linked container calls it.
  const name = Names?.map((text) => text.replace(/^\//, "")).find((text) => !text.includes("/")) ?? Id.slice(0, 12);
  const inNetworks = Object.values(NetworkSettings?.Networks ?? {}).flatMap(
    ({ IPAddress, GlobalIPv6Address, Aliases, DNSNames }) => [IPAddress, GlobalIPv6Address, Aliases, DNSNames].flat(),
  );
  const joined = /^container:(.+)/.exec(HostConfig?.NetworkMode ?? "")?.[1];
  const network = joined ? all.find((other) => other.Id === joined) : own;
  return {
    name,
    image: Image,
    hosts: [name, Labels?.["com.docker.compose.service"], ...inNetworks].flatMap(
      (host) => normalizeHost(host ?? "") || [],
    ),
    software: softwareOf(own),
    sharesHostNetwork: network?.HostConfig?.NetworkMode === "host",
    published: (Ports ?? []).flatMap(({ IP, PrivatePort: privatePort, PublicPort: port, Type: protocol }) =>
      port && (protocol === "tcp" || protocol === "udp")
        ? { protocol, host: normalizeHost(IP || "0.0.0.0"), port, privatePort }
        : [],
    ),
  };
}

const clientOf = perInstance((instance) => {
  const socketPath = instance.path(hostSettings(instance).docker ?? "");
  return new HttpClient({ name: "Docker", baseUrl: "http://docker", socketPath, timeoutMs: 3000 });
});

/** The containers that run; none without `host.docker`. This is the only request that Docker ever gets. */
export async function runningContainers({ instance, signal }: Context): Promise<Container[]> {
  if (!instance.has("host") || hostSettings(instance).docker === undefined) return [];
  // Without a version in the path an engine answers in its own, whereas it refuses one that is too old or too new.
  const all = await clientOf(instance).json(z.array(summary), { path: "/containers/json", signal });
  return all.map((own) => containerOf(own, all));
}

/** What answers at a container's own port. */
export function containerAt({ name, image, software }: Container, port: number): Occupant {
  const sensitive = sensitiveProgram(...software) ?? sensitivePort(port);
  return { container: name, image, sensitive, ports: [{ low: port, high: port }] };
}

/** Each published port, with what answers at it. */
export function publishedPorts(containers: readonly Container[]): (Listening & { occupant: Occupant })[] {
  return containers.flatMap((container) =>
    container.published.map(({ privatePort, ...port }) => ({ ...port, occupant: containerAt(container, privatePort) })),
  );
}
