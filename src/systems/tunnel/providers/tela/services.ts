import { z } from "zod";
import { Failure } from "../../../../errors.js";
import { joinHostPort } from "../../../../formats/address.js";
import { yamlFormat } from "../../../../formats/yaml/index.js";
import { setOrRestore } from "../../owner-file.js";
import type { Findings } from "../../provider.js";
import { type Machine, serviceEntry, type ServiceEntry, type TelaFile } from "./tela-file.js";

const origin = z.object({ index: z.int(), source: z.string() }).optional();

/** An agent advertises `services`, and forwards `ports` if it has any, or else the ports of its services. */
export const serviceState = z.object({
  entry: serviceEntry.optional(),
  inPorts: z.union([z.number(), z.string()]).optional(),
  origins: z.object({ services: origin, ports: origin }).optional(),
});

export type ServiceState = z.output<typeof serviceState>;

export interface Service {
  machine: Machine;
  /** Its name, or else the port that callers use. */
  key: string;
  state: ServiceState;
  indexes: { services: number; ports: number };
}

/** The port that callers use: on the machine for an agent, on this computer for a profile. */
export function entryPort({ entry, inPorts }: ServiceState): number | string | undefined {
  return inPorts ?? (entry?.port || entry?.local || entry?.remote || undefined);
}

export function keyOf(state: ServiceState): string {
  return String(state.entry?.name || entryPort(state));
}

export function servicesOf(machine: Machine): Service[] {
  const described = machine.services.map((entry, index) => ({
    entry,
    services: index,
    ports: machine.ports.indexOf(entry.port ?? -1),
  }));
  const bare = machine.ports.flatMap((_, index) =>
    described.some(({ ports }) => ports === index) ? [] : [{ entry: undefined, services: -1, ports: index }],
  );
  return [...described, ...bare].map(({ entry, ...indexes }) => {
    const state = { entry, inPorts: machine.ports[indexes.ports] };
    return { machine, key: keyOf(state), state, indexes };
  });
}

/** A profile may connect to one machine in several entries, which Tela merges. */
export function servicesOn(file: TelaFile, machine: string): Service[] {
  return file.machines.filter(({ name }) => name === machine).flatMap(servicesOf);
}

export function machineNamed(file: TelaFile, name: string | undefined): Machine {
  const names = [...new Set(file.machines.map((own) => own.name))];
  const found = file.machines.find((own) => own.name === (name ?? (names.length === 1 ? names[0] : undefined)));
  if (found) return found;
  const hint = `"hostname" is one of: ${names.slice(0, 50).join(", ")}. A new machine is added by hand, with its token.`;
  if (name === undefined)
    throw new Failure("invalid_input", '"hostname" is required, since the file has several machines.', hint);
  throw new Failure("not_found", `${file.name} has no machine ${name}.`, hint);
}

export function serviceText(role: TelaFile["role"], machine: Machine, state: ServiceState): string {
  if (role === "agent") return `tcp://${joinHostPort(machine.target, Number(entryPort(state)))}`;
  const { name, remote }: ServiceEntry = state.entry ?? {};
  return `tela://${machine.name}${name ? `/${name}` : `:${remote}`}`;
}

export function edited(
  file: TelaFile,
  machine: Machine,
  present: Service | undefined,
  after: ServiceState | null,
): string {
  const values = { services: after?.entry, ports: after?.inPorts };
  return (["services", "ports"] as const).reduce((text, list) => {
    const [path, index, value] = [[...machine.at, list], present?.indexes[list] ?? -1, values[list]];
    const last = machine[list].length === 1;
    if (value === undefined)
      return index === -1 ? text : yamlFormat.remove(text, file.name, last ? path : [...path, index]);
    const { index: earlier = Infinity, source } = after?.origins?.[list] ?? {};
    if (index !== -1) return setOrRestore(text, file.name, path, index, value, source);
    return yamlFormat.insert(text, file.name, path, Math.min(earlier, machine[list].length), value, source);
  }, file.text);
}

export function lintTela({ role, name, document, machines }: TelaFile): Findings {
  const findings: Findings = { errors: [], warnings: [] };
  const taken = new Map<string, string>();
  for (const machine of machines) {
    const at = (...path: (string | number)[]): string =>
      `${name}:${document.lineOf([...machine.at, ...path])}: ${machine.name}`;
    const services = servicesOf(machine);
    if (!machine.hub) findings.errors.push(`${at()} has no "hub".`);
    if (role === "agent" && services.length === 0) findings.errors.push(`${at()} needs "ports" or "services".`);
    for (const { key, state, indexes } of services) {
      const [place, port] = [at("services", indexes.services), entryPort(state)];
      if (role === "agent" ? !port : !state.entry?.name && !state.entry?.remote) {
        findings.errors.push(`${place} has a service without ${role === "agent" ? '"port"' : '"remote" or "name"'}.`);
      } else if (machine.ports.length > 0 && state.inPorts === undefined) {
        findings.warnings.push(`${place} advertises ${key}, but forwards only its "ports"; add ${port} there.`);
      }
      const slot = role === "agent" ? `${machine.name}:${port}` : String(port);
      if (port && taken.has(slot))
        findings.warnings.push(`${place} uses port ${port}, as does ${taken.get(slot)}; change one.`);
      taken.set(slot, `${machine.name}/${key}`);
    }
  }
  return findings;
}
