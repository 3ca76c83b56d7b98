import { z } from "zod";
import { Failure } from "../../../../errors.js";
import { duration } from "../../../../formats/duration.js";
import type { ParsedDocument } from "../../../../formats/format.js";
import { validateDocument } from "../../../../formats/validation.js";
import { yamlFormat } from "../../../../formats/yaml/index.js";
import type { Instance } from "../../../../instance/instance.js";
import { isSecretReference } from "../../../../secrets/mask.js";
import { registerSecret } from "../../../../secrets/scrub.js";
import { apiUrl } from "../../daemon-api.js";
import { type OwnerFile, ownerFileSettings, readOwnerFile } from "../../owner-file.js";
import type { Tunnel } from "../../provider.js";

export const telaSettings = z.strictObject({
  provider: z.literal("tela"),
  ...ownerFileSettings,
  /** In place of the hub that the file names, which may be an alias. */
  hub: apiUrl.optional(),
  token: z.string().optional(),
  readyTimeout: duration.default("15s"),
});

export type TelaTunnel = Tunnel<z.output<typeof telaSettings>>;

// Go reads a number where it wants text as that text.
const word = z.union([z.string(), z.number()]).transform(String);
// In a profile, a port may be a ${VARIABLE}.
const port = z.union(
  [z.int().min(0).max(65_535), z.string().regex(/^\$/, "expected a port number, without quotes")],
  "expected a port number",
);

export const serviceEntry = z.looseObject({
  port: port.optional(),
  remote: port.optional(),
  name: z.union([z.string(), z.number()]).nullish(),
  local: port.optional(),
});

export type ServiceEntry = z.output<typeof serviceEntry>;

const common = { token: word.nullish(), services: z.array(serviceEntry).nullish() };
const contents = z.object({
  hub: z.string().nullish(),
  token: word.nullish(),
  machines: z
    .array(z.object({ name: word, target: z.string().nullish(), ports: z.array(port).nullish(), ...common }))
    .nullish(),
  connections: z.array(z.object({ machine: word, hub: z.string().nullish(), ...common })).nullish(),
});

/** A machine of an agent, or a connection of a profile. */
export interface Machine {
  name: string;
  /** Its place in the file. */
  at: [list: string, index: number];
  hub?: string;
  token?: string;
  /** The host that the agent connects to. */
  target: string;
  ports: (number | string)[];
  services: ServiceEntry[];
}

export interface TelaFile extends OwnerFile {
  role: "agent" | "profile";
  document: ParsedDocument;
  machines: Machine[];
}

export async function readTela(instance: Instance, tunnel: TelaTunnel): Promise<TelaFile> {
  const file = await readOwnerFile(instance, tunnel);
  const document = yamlFormat.parse(file.text, file.name);
  const { hub, token, machines, connections } = validateDocument(contents, document, file.name);
  if (!machines === !connections) {
    const message = `${file.name}:1: expected either "machines" (an agent's telad.yaml) or "connections" (a profile).`;
    throw new Failure("invalid_input", message);
  }
  for (const own of [{ token }, ...(machines ?? []), ...(connections ?? [])]) {
    if (own.token && !isSecretReference(own.token)) registerSecret(own.token);
  }
  const entries =
    machines?.map((own) => ({ ...own, hub })) ??
    connections?.map((own) => ({ ...own, name: own.machine, target: null, ports: null }));
  return {
    ...file,
    document,
    role: machines ? "agent" : "profile",
    machines: (entries ?? []).map((own, index) => ({
      name: own.name,
      at: [machines ? "machines" : "connections", index],
      hub: own.hub ?? undefined,
      token: own.token || token || undefined,
      target: own.target || "127.0.0.1",
      ports: own.ports ?? [],
      services: own.services ?? [],
    })),
  };
}
