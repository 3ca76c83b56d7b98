// Docker's Engine API, as far as netwright uses it: three kinds of GET request. No version is put in a path, since an
// engine then answers in its own, whereas it refuses one that is too old or too new.

import { z } from "zod";
import { listOf } from "../../../formats/go-list.js";
import { HttpClient } from "../../../http/client.js";
import type { Instance } from "../../../instance/instance.js";
import { perInstance } from "../../../instance/per-instance.js";
import { hostSettings } from "../settings.js";

const texts = listOf(z.string());

const attachment = z.object({
  EndpointID: z.string().optional(),
  IPAddress: z.string().optional(),
  GlobalIPv6Address: z.string().optional(),
  Gateway: z.string().optional(),
  Aliases: texts,
  DNSNames: texts,
});

const networkSettings = z.object({ Networks: z.record(z.string(), attachment).nullish() }).nullish();

const port = z.object({
  IP: z.string().optional(),
  PrivatePort: z.int(),
  PublicPort: z.int().optional(),
  Type: z.string(),
});

const summary = z.object({
  Id: z.string(),
  Names: texts,
  Image: z.string().default(""),
  Command: z.string().nullish(),
  Status: z.string().default(""),
  Ports: z.array(port).nullish(),
  Labels: z.record(z.string(), z.string()).nullish(),
  HostConfig: z.object({ NetworkMode: z.string().optional() }).nullish(),
  NetworkSettings: networkSettings,
});

/** The variables that say where a proxy's configuration is, or are part of it. The others are dropped as they are read. */
const PROXY_VARIABLE = /^(XDG_CONFIG_HOME=|TRAEFIK_(ENTRYPOINTS|PROVIDERS|API|CORE))/;

const details = z.object({
  Path: z.string().optional(),
  Args: texts,
  Config: z
    .object({
      Image: z.string().optional(),
      WorkingDir: z.string().optional(),
      Env: texts.transform((all) => all.filter((variable) => PROXY_VARIABLE.test(variable))),
    })
    .nullish(),
  HostConfig: z.object({ ExtraHosts: texts }).nullish(),
  NetworkSettings: networkSettings,
});

export type Summary = z.output<typeof summary>;
export type Details = z.output<typeof details>;

const clientOf = perInstance((instance) => {
  const socketPath = instance.path(hostSettings(instance).docker ?? "");
  return new HttpClient({ name: "Docker", baseUrl: "http://docker", socketPath, timeoutMs: 10_000 });
});

export function listContainers(instance: Instance): Promise<Summary[]> {
  return clientOf(instance).json(z.array(summary), { path: "/containers/json" });
}

/** Undefined when the container has just gone, or a proxy in front of the socket allows only the list. */
export async function inspectContainer(instance: Instance, id: string): Promise<Details | undefined> {
  const client = clientOf(instance);
  const response = await client.request({ path: `/containers/${encodeURIComponent(id)}/json`, accept: [403, 404] });
  return response.status === 200 ? client.parse(details, response) : undefined;
}

/** A file or a folder of a container as a tar archive. Undefined when there is none at that path. */
export async function containerArchive(instance: Instance, id: string, path: string): Promise<Buffer | undefined> {
  const request = { path: `/containers/${encodeURIComponent(id)}/archive`, query: { path }, accept: [404] };
  const { status, bytes } = await clientOf(instance).request(request);
  return status === 404 ? undefined : bytes;
}
