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
      services: z.array(z.object({ port: z.number(), name: z.string().nullish() })).nullish(),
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

/** The hub lists only the machines that a token may view or connect to, and an agent's token may only register. */
export function notListed({ name }: TelaTunnel, machine: string): string {
  return `The hub does not list ${machine} for this token, as happens with one that may only register. Set tunnels.${name}.token to a token that may view it; if it is one, start telad.`;
}

/** Asks the hub of each machine whose hub is known. A token shows only what it may view, so each is asked once. */
export function askHubs(
  instance: Instance,
  tunnel: TelaTunnel,
  machines: readonly Machine[],
): Promise<{ machine: Machine; url: string; status: HubStatus; listed?: HubStatus["machines"][number] }[]> {
  const answers = new Map<string, Promise<HubStatus>>();
  const asked = machines.flatMap((machine) => {
    const url = hubUrl(tunnel, machine);
    if (!url) return [];
    const key = `${url} ${tunnel.settings.token ?? machine.token}`;
    const answer = answers.get(key) ?? askHub(instance, tunnel, machine, url);
    answers.set(key, answer);
    return answer.then((status) => ({
      machine,
      url,
      status,
      listed: status.machines.find(({ id }) => id === machine.name),
    }));
  });
  return Promise.all(asked);
}

function askHub(instance: Instance, tunnel: TelaTunnel, machine: Machine, url: string): Promise<HubStatus> {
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
