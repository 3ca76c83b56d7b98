import { z } from "zod";
import { HttpClient } from "../../../../http/client.js";
import type { Instance } from "../../../../instance/instance.js";
import { resolveOptional, resolveSecret } from "../../../../secrets/reference.js";
import { registerSecret } from "../../../../secrets/scrub.js";
import type { Machine, TelaTunnel } from "./tela-file.js";

const hubStatus = z.object({
  hubName: z.string().optional(),
  hub: z.object({ version: z.string().optional() }).optional(),
  machines: z.array(
    z.object({
      id: z.string(),
      agentConnected: z.boolean(),
      sessionCount: z.number().default(0),
      services: z.array(z.object({ port: z.number() })).nullish(),
    }),
  ),
});

export type HubStatus = z.output<typeof hubStatus>;

/** Undefined when the file names its hub by an alias or a variable, which only Tela can resolve. */
export function hubUrl({ settings }: TelaTunnel, { hub = "" }: Pick<Machine, "hub">): string | undefined {
  return settings.hub ?? (/^(ws|http)s?:\/\/[^$]+$/.test(hub) ? hub.replace(/^ws/, "http") : undefined);
}

async function tokenFor(
  instance: Instance,
  { settings }: TelaTunnel,
  { token }: Machine,
  fresh: boolean,
): Promise<string | undefined> {
  if (settings.token) return resolveSecret(instance, settings.token, { fresh });
  // Only a variable means something to Tela; "file:" and "vault:" in its file are plain text.
  const variable = /^\$\{?(\w+)\}?$/.exec(token ?? "")?.[1];
  if (variable) return resolveOptional(instance, `\${${variable}}`);
  if (token) registerSecret(token);
  return token;
}

export function askHub(instance: Instance, tunnel: TelaTunnel, machine: Machine, url: string): Promise<HubStatus> {
  const client = new HttpClient({
    name: "the Tela hub",
    baseUrl: url,
    timeoutMs: 10_000,
    async authorize(fresh): Promise<Record<string, string>> {
      const token = await tokenFor(instance, tunnel, machine, fresh);
      return token ? { authorization: `Bearer ${token}` } : {};
    },
  });
  return client.json(hubStatus, { path: "/api/status" });
}
