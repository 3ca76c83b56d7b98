import { z } from "zod";
import { digestOf } from "../../../../formats/digest.js";
import type { Instance } from "../../../../instance/instance.js";
import { recordStore } from "../../../../instance/record-store.js";
import { isSecretReference } from "../../../../secrets/mask.js";
import { registerSecret } from "../../../../secrets/scrub.js";
import { FILES, shownService } from "../../route-target.js";
import { type AgentShare, ZrokAgent, type ZrokTunnel } from "./api.js";

const word = z
  .string()
  .max(300)
  .regex(/^[^\s\p{Cc}]+$/u, "expected one word");

export const shareOptions = z.strictObject({
  basicAuth: z
    .strictObject({ username: word.regex(/^[^:]+$/, "expected no colon"), password: z.string().min(1).max(1000) })
    .optional(),
  oauthProvider: word.optional(),
  oauthEmailDomains: z.array(word).max(100).optional(),
  insecure: z.boolean().optional(),
  /** Any zrok account that has the token may use it. */
  open: z.boolean().optional(),
  accessGrants: z.array(word).max(100).optional(),
});

export const shareState = z.object({
  mode: z.enum(["public", "private"]),
  service: z.string(),
  /** Absent for a share that netwright did not start: the agent does not tell how one is protected. */
  options: shareOptions.optional(),
});

export type ShareState = z.output<typeof shareState>;

/** zrok names a share with a token that is new each time, so the name of one that netwright starts is kept here. */
export const startedShares = recordStore(
  "zrok-shares",
  z.object({ tunnel: z.string(), name: z.string(), token: z.string(), state: shareState }),
);

function digest(text: string): string {
  return digestOf(text, 16);
}

export function recordName(ref: { tunnel: string; name: string }): string {
  return digest(JSON.stringify([ref.tunnel, ref.name]));
}

const PREFIXES = new Map(
  Object.entries({
    tcpTunnel: "tcp://",
    udpTunnel: "udp://",
    web: FILES,
    drive: "drive:",
    caddy: "caddy:",
    socks: "socks",
  }),
);

/** The agent's own fields for a service. */
export function backendOf(service: string): { backendMode: string; target: string } {
  const [backendMode, prefix] = [...PREFIXES].find(([, own]) => service.startsWith(own)) ?? ["proxy", ""];
  return { backendMode, target: service.slice(prefix.length) };
}

function serviceOf({ backendMode, backendEndpoint }: AgentShare): string {
  return backendMode === "socks" ? "socks" : (PREFIXES.get(backendMode) ?? "") + shownService(backendEndpoint);
}

export interface Share {
  name: string;
  /** What releases it. */
  token: string;
  /** Where callers come in. */
  entry: string;
  state: ShareState;
  running: AgentShare;
}

export async function sharesOf(instance: Instance, tunnel: ZrokTunnel): Promise<Share[]> {
  const [{ shares }, records] = await Promise.all([new ZrokAgent(tunnel).status(), startedShares.all(instance)]);
  const started = new Map(
    records.filter((record) => record.tunnel === tunnel.name).map((record) => [record.token, record]),
  );
  return shares.map((running) => {
    const token = running.token || (running.failure?.id ?? "");
    const mode = running.shareMode === "public" ? "public" : "private";
    const record = started.get(token);
    const password = record?.state.options?.basicAuth?.password;
    if (password && !isSecretReference(password)) registerSecret(password);
    const isSecret = mode === "private" && !running.closed;
    if (isSecret) registerSecret(token);
    const name = record?.name ?? (isSecret ? `share-${digest(token).slice(0, 8)}` : token);
    const [url] = mode === "public" ? running.frontendEndpoint : [];
    const entry = url ? url.replace(/^(?!\w+:\/\/)/, "https://") : `zrok:${isSecret ? name : token}`;
    return { name, token, entry, running, state: record?.state ?? { mode, service: serviceOf(running) } };
  });
}
