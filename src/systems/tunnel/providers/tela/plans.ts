import { z } from "zod";
import type { Context } from "../../../../changes/context.js";
import { checkTarget } from "../../../../changes/guard/targets.js";
import { sameState } from "../../../../changes/kind.js";
import type { Draft } from "../../../../changes/plan/draft.js";
import type { Plan } from "../../../../changes/plan/plan.js";
import { Failure } from "../../../../errors.js";
import { isLoopback, normalizeHost } from "../../../../formats/address.js";
import { mergePatch } from "../../../../formats/data.js";
import type { RouteInput, RoutePlanner } from "../../provider.js";
import { parseArgument, requireArgument } from "../../route-input.js";
import { noSuchRoute, routeTaken } from "../../route-lookup.js";
import { parseAddress } from "../../route-target.js";
import { serviceKind } from "./service-kind.js";
import { entryPort, keyOf, machineNamed, servicesOf, type ServiceState, serviceText } from "./services.js";
import { type Machine, readTela, serviceEntry, type TelaFile, type TelaTunnel } from "./tela-file.js";

const label = z
  .string()
  .max(200)
  .regex(/^\P{Cc}*$/u, "expected one line")
  .nullish();
const agentOptions = z.strictObject({ proto: label, description: label });

interface Located {
  file: TelaFile;
  machine: Machine;
  /** The file's services, as the earlier writes of the draft leave them. */
  all: { machine: string; state: ServiceState }[];
  refTo(key: string): { tunnel: string; machine: string; key: string };
}

async function locate(tunnel: TelaTunnel, input: RouteInput, draft: Draft, { instance }: Context): Promise<Located> {
  const file = await readTela(instance, tunnel);
  const machine = machineNamed(file, input.hostname ?? /^tela:\/\/([^:/]+)/.exec(input.service ?? "")?.[1]);
  const all = new Map(
    file.machines
      .flatMap(servicesOf)
      .map((own) => [`${own.machine.name}/${own.key}`, { machine: own.machine.name, state: own.state }]),
  );
  for (const { ref, state } of draft.staged(serviceKind).filter((own) => own.ref.tunnel === tunnel.name)) {
    if (state) all.set(`${ref.machine}/${ref.key}`, { machine: ref.machine, state });
    else all.delete(`${ref.machine}/${ref.key}`);
  }
  return {
    file,
    machine,
    all: [...all.values()],
    refTo: (key) => ({ tunnel: tunnel.name, machine: machine.name, key }),
  };
}

/** The key of the service that `name` or `port` stands for. */
function selected({ all, machine }: Located, { name, port }: RouteInput): string {
  if (name !== undefined) return name;
  if (port === undefined) throw new Failure("invalid_input", '"name" or "port" is required for this tunnel.');
  const found = all.find((own) => own.machine === machine.name && entryPort(own.state) === port);
  return found ? keyOf(found.state) : String(port);
}

function agentService(machine: Machine, input: RouteInput, before: ServiceState | null): ServiceState {
  const address = input.service === undefined ? undefined : parseAddress(input.service, ["tcp", "http", "https"]);
  if (
    address &&
    address.host !== normalizeHost(machine.target) &&
    !(isLoopback(address.host) && isLoopback(machine.target))
  ) {
    const message = `Every service of the machine ${machine.name} is on its target, ${machine.target}, and not on ${address.host}.`;
    throw new Failure("invalid_input", message);
  }
  const port = address?.port ?? entryPort(before ?? {});
  if (!before && input.port !== undefined && input.port !== port) {
    throw new Failure(
      "invalid_input",
      '"port" cannot differ from the port of "service": an agent offers a port as it is.',
    );
  }
  const details = { name: input.name, ...parseArgument("options", agentOptions, input.options ?? {}) };
  const bare = before ? !before.entry : machine.services.length === 0 && machine.ports.length > 0;
  if (bare && (input.options || (input.name && !before))) {
    const hint = `Leave them out, or rewrite the "ports" of ${machine.name} as "services" by hand.`;
    throw new Failure("invalid_input", `A bare port of ${machine.name} has no "name" or "options".`, hint);
  }
  const entry = bare
    ? undefined
    : serviceEntry.parse(mergePatch(before?.entry, { port, ...details, ...(before && { name: undefined }) }));
  return { entry, inPorts: (before ? before.inPorts !== undefined : machine.ports.length > 0) ? port : undefined };
}

function profileService(machine: Machine, input: RouteInput, before: ServiceState | null): ServiceState {
  if (input.options) throw new Failure("invalid_input", 'A connection profile does not take "options".');
  const [, host, digits, named] = /^tela:\/\/([^:/]+)(?::(\d{1,5})|\/(.+))$/.exec(input.service ?? "") ?? [];
  const remote = digits === undefined ? undefined : Number(digits);
  if (
    input.service !== undefined &&
    (host !== machine.name || (remote !== undefined && (remote < 1 || remote > 65_535)))
  ) {
    throw new Failure("invalid_input", `"service" must be tela://${machine.name}:PORT or tela://${machine.name}/NAME.`);
  }
  if (input.name !== undefined && !before && input.name !== named) {
    throw new Failure(
      "invalid_input",
      `In a profile, "name" is that of the remote service: tela://${machine.name}/${input.name}.`,
    );
  }
  const aim = input.service === undefined ? {} : { remote: remote ?? null, name: named ?? null };
  const entry = mergePatch(before?.entry, { ...aim, local: input.port ?? (before && entryPort(before)) ?? undefined });
  if (entry.local === entry.remote && before?.entry?.local === undefined) delete entry.local;
  return { entry: serviceEntry.parse(entry) };
}

async function stage(
  located: Located,
  from: string | undefined,
  after: ServiceState,
  draft: Draft,
  context: Context,
): Promise<Plan> {
  const { file, machine, all } = located;
  const ref = located.refTo(keyOf(after));
  const before = from === undefined ? null : await draft.read(serviceKind, located.refTo(from));
  const [name, port] = [after.entry?.name, entryPort(after)];
  // Tela expands $NAME anywhere in a profile, and has no way to escape it.
  if (
    name !== before?.entry?.name &&
    name &&
    !/^(?!\d+$)[\p{L}\p{N}][\p{L}\p{M}\p{N}_. -]{0,63}$/u.test(String(name))
  ) {
    throw new Failure(
      "invalid_input",
      "A service's name takes up to 64 letters, digits, spaces, _ . and -, and is not a number.",
    );
  }
  if (ref.key !== from && (await draft.read(serviceKind, ref))) throw routeTaken(serviceKind.label(ref));
  if (port !== undefined && port !== entryPort(before ?? {})) {
    const rival = all.find(
      (own) => (file.role === "profile" || own.machine === machine.name) && entryPort(own.state) === port,
    );
    if (rival)
      throw new Failure(
        "conflict",
        `Port ${port} is taken by ${keyOf(rival.state)} of ${rival.machine}.`,
        "Choose another.",
      );
    if (file.role === "agent") await checkTarget(context, { host: machine.target, port: Number(port) });
  }
  // The new one comes first: telad does not start with a machine that has no port.
  await draft.set(serviceKind, ref, after);
  if (from !== undefined && from !== ref.key) await draft.set(serviceKind, located.refTo(from), null);
  return { summary: `Route ${serviceKind.label(ref)} to ${serviceText(file.role, machine, after)}` };
}

function stateFor({ file, machine }: Located, input: RouteInput, before: ServiceState | null): ServiceState {
  return (file.role === "agent" ? agentService : profileService)(machine, input, before);
}

export const planAdd: RoutePlanner<TelaTunnel> = async (tunnel, input, draft, context) => {
  requireArgument(input, "service");
  const located = await locate(tunnel, input, draft, context);
  const fresh = stateFor(located, input, null);
  const ref = located.refTo(keyOf(fresh));
  const before = await draft.read(serviceKind, ref);
  if (!before) return stage(located, undefined, fresh, draft, context);
  if (!sameState(serviceKind, before, stateFor(located, input, before))) throw routeTaken(serviceKind.label(ref));
  return stage(located, ref.key, before, draft, context);
};

export const planUpdate: RoutePlanner<TelaTunnel> = async (tunnel, input, draft, context) => {
  const located = await locate(tunnel, input, draft, context);
  const ref = located.refTo(selected(located, input));
  const before = await draft.read(serviceKind, ref);
  if (!before) throw noSuchRoute(serviceKind.label(ref));
  return stage(located, ref.key, stateFor(located, input, before), draft, context);
};

export const planRemove: RoutePlanner<TelaTunnel> = async (tunnel, input, draft, context) => {
  const located = await locate(tunnel, input, draft, context);
  const { file, machine, all } = located;
  const ref = located.refTo(selected(located, input));
  const before = await draft.read(serviceKind, ref);
  const forwarded = all.filter(
    (own) => own.machine === machine.name && (before?.inPorts === undefined || own.state.inPorts !== undefined),
  );
  if (before && file.role === "agent" && forwarded.length === 1) {
    const hint = `Add another service first, or remove the machine from ${file.name} by hand.`;
    throw new Failure(
      "conflict",
      `${ref.key} is the last port of ${machine.name}, and telad needs one for each machine.`,
      hint,
    );
  }
  await draft.set(serviceKind, ref, null);
  return { summary: `Remove ${serviceKind.label(ref)}` };
};
