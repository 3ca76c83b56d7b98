import { type Liveness, notLive, type Transition } from "../../../../changes/kind.js";
import { attempt, Failure } from "../../../../errors.js";
import type { Instance } from "../../../../instance/instance.js";
import { judgeByProcess, stopped, unverified } from "../../liveness.js";
import type { TunnelStatus } from "../../provider.js";
import { askHubs, hubUrl, notListed } from "./hub.js";
import { entryPort, type ServiceState } from "./services.js";
import type { Machine, TelaFile, TelaTunnel } from "./tela-file.js";

export type ServiceStep = Transition<{ machine: string }, ServiceState>;

export function restartAdvice({ name, settings }: TelaTunnel, { role, path }: TelaFile): string {
  const program = role === "agent" ? "telad" : "tela";
  return settings.restart
    ? `Check that tunnels.${name}.restart restarts the ${program} that reads ${path}, and read its log.`
    : `Restart ${program}, or set tunnels.${name}.restart in netwright.yaml to have that done.`;
}

/** The ports that an agent tells its hub of. Beside "services", a bare port is forwarded without being advertised. */
export function advertisedPorts({ services, ports }: Machine): unknown[] {
  return services.length > 0 ? services.map(({ port }) => port) : ports;
}

/** Whether the hub shows a service as a change left it. */
export async function verifyService(
  instance: Instance,
  tunnel: TelaTunnel,
  file: TelaFile,
  { ref, before, after }: ServiceStep,
): Promise<Liveness> {
  const reader = { program: file.role === "agent" ? "telad" : "tela", path: file.path };
  const cannotAsk = (why: string): Promise<Liveness> => judgeByProcess(reader, why, restartAdvice(tunnel, file));
  if (file.role === "profile") return cannotAsk("The hub knows nothing of a client's ports, and tela cannot be asked.");
  const machine = file.machines.find(({ name }) => name === ref.machine);
  if (!machine) return unverified(`${file.name} no longer has the machine ${ref.machine}.`);
  if (!hubUrl(tunnel, machine)) return cannotAsk(`Set tunnels.${tunnel.name}.hub to have the result checked.`);
  const answers = await attempt(() => askHubs(instance, tunnel, [machine]));
  if (answers instanceof Failure)
    return { live: false, warnings: [`This is stored, but not verified. ${answers.message}`] };
  const listed = answers[0]?.listed;
  if (!listed) return cannotAsk(notListed(tunnel, ref.machine));
  if (!listed.agentConnected) {
    // An agent that was not restarted comes back with its earlier ports.
    const reason = `The hub has no agent for ${ref.machine}. Start telad there, and read its log.`;
    return tunnel.settings.restart ? stopped(reason) : notLive(reason);
  }
  const shown = new Set<unknown>((listed.services ?? []).map(({ port }) => port));
  const stored = advertisedPorts(machine);
  const [was, now] = [before, after].map((state) => state && entryPort(state));
  const advice = restartAdvice(tunnel, file);
  const closed = was && was !== now && !(after && stored.includes(was)) ? was : undefined;
  if (closed && shown.has(closed)) return notLive(`The hub still shows port ${closed} of ${ref.machine}. ${advice}`);
  if (machine.services.length > 0 && !(after ?? before)?.entry) {
    return cannotAsk('The hub is not told of a port that stands only in "ports", beside "services".');
  }
  if (now && !shown.has(now)) return notLive(`The hub does not show port ${now} of ${ref.machine}. ${advice}`);
  if (closed && !stored.some((port) => shown.has(port))) {
    return unverified(
      `The hub shows this token none of the ports of ${ref.machine}. Give it one that may view them all.`,
    );
  }
  return { live: true };
}

export async function hubStatus(instance: Instance, tunnel: TelaTunnel, file: TelaFile): Promise<TunnelStatus> {
  const answers = await askHubs(instance, tunnel, file.machines);
  const rows = (some: typeof answers): object[] =>
    some.slice(0, 100).map(({ machine, url, status, listed }) => ({
      name: machine.name,
      hub: status.hubName ?? url,
      hubVersion: status.hub?.version,
      connected: listed?.agentConnected,
      sessions: listed?.sessionCount,
    }));
  const away = answers.filter(({ listed }) => listed?.agentConnected === false);
  if (away[0]) {
    const detail = `The hub has no agent for ${away.length} of ${answers.length} machines, among them ${away[0].machine.name}. Start telad there.`;
    return { state: away.length === answers.length ? "down" : "degraded", detail, machines: rows(away) };
  }
  const unseen = answers.filter(({ listed }) => !listed);
  if (unseen[0]) return { state: "unknown", detail: notListed(tunnel, unseen[0].machine.name), machines: rows(unseen) };
  return { state: "healthy", detail: "The hub has every machine connected.", machines: rows(answers) };
}
