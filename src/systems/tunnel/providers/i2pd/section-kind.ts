import { z } from "zod";
import type { Context } from "../../../../changes/context.js";
import { defineKind, type Liveness, notLive, type Transition } from "../../../../changes/kind.js";
import { Failure } from "../../../../errors.js";
import { isRecord } from "../../../../formats/data.js";
import { parseDuration } from "../../../../formats/duration.js";
import { iniFormat, insertSection, sectionSource } from "../../../../formats/ini/index.js";
import { saveEdits } from "../../../../host/managed-file.js";
import { isListening } from "../../../../host/sockets.js";
import { poll } from "../../../../http/poll.js";
import type { Instance } from "../../../../instance/instance.js";
import { comesTrue } from "../../daemon-api.js";
import { judgeByProcess, stopped, unverified } from "../../liveness.js";
import { restartDaemon } from "../../owner-file.js";
import { tunnelNamed } from "../../settings.js";
import { checkGuard } from "./guard.js";
import { noteLoaded, wasLoaded } from "./loaded.js";
import { isStopped, runningTunnels, signalReload } from "./router.js";
import { faultsOf, isServer, isUdp, localListener, masked } from "./section.js";
import { i2pdSettings, type I2pdTunnel } from "./settings.js";
import { fatalFaults, readTunnels, registerSecrets, type TunnelsFile } from "./tunnels-file.js";

const sectionRef = z.object({ tunnel: z.string(), name: z.string() });
const sectionState = z.object({
  keys: z.record(z.string(), z.string()),
  origin: z.object({ index: z.int(), source: z.string() }).optional(),
});

type SectionTransition = Transition<z.output<typeof sectionRef>, z.output<typeof sectionState>>;

function edited({ text, name, sections }: TunnelsFile, { ref, after }: SectionTransition): string {
  if (!after) return iniFormat.remove(text, name, [ref.name]);
  if (sections.has(ref.name)) return iniFormat.set(text, name, [ref.name], after.keys);
  return insertSection(text, name, ref.name, after.keys, after.origin);
}

/**
 * A reload starts new tunnels and stops those that are gone, but leaves a changed one as it was. So it is first
 * reloaded with a type that it does not know, which stops it. If netwright is killed then, no other key is lost.
 */
async function stopTunnels(
  instance: Instance,
  tunnel: I2pdTunnel,
  file: TunnelsFile,
  names: readonly string[],
): Promise<boolean> {
  const areGone = async (): Promise<boolean> => {
    const running = await runningTunnels(instance, tunnel);
    return names.every((name) => running?.has(name) === false);
  };
  if (await areGone()) return true;
  const paused = names.reduce(
    (text, name) => iniFormat.set(text, file.name, [name, "type"], `reloading-${file.sections.get(name)?.type}`),
    file.text,
  );
  const { revert } = await saveEdits(instance, [{ file, text: paused }]);
  try {
    return !(await signalReload(instance, tunnel)) && (await comesTrue(areGone, tunnel.settings.readyTimeout));
  } finally {
    await revert();
  }
}

/** Returns why the reload has not taken effect, where that is known. */
async function reload(
  instance: Instance,
  tunnel: I2pdTunnel,
  file: TunnelsFile,
  changed: readonly string[],
): Promise<string | undefined> {
  const stale =
    changed.length > 0 &&
    !((await runningTunnels(instance, tunnel)) && (await stopTunnels(instance, tunnel, file, changed)));
  return (
    (await signalReload(instance, tunnel)) ??
    (stale ? "Restart i2pd: a reload leaves a changed tunnel as it was." : undefined)
  );
}

async function activate(
  instance: Instance,
  tunnel: I2pdTunnel,
  steps: readonly SectionTransition[],
): Promise<Liveness> {
  const file = await readTunnels(instance, tunnel);
  const [fault] = fatalFaults(file);
  if (fault) return notLive(`i2pd was not reloaded, since it would drop every tunnel of this file. ${fault}`);
  const restarted = await restartDaemon(instance, tunnel);
  // A reload may drop a new UDP tunnel at once, and with UDP tunnels in the file later reloads have had no effect.
  if (!restarted && [...steps.map(({ before }) => before?.keys ?? {}), ...file.sections.values()].some(isUdp)) {
    return notLive(
      `Restart i2pd, or set tunnels.${tunnel.name}.restart: it does not reload reliably with UDP tunnels.`,
    );
  }
  const changed = steps.flatMap(({ ref, before, after }) => (before && after ? ref.name : []));
  const reason = restarted ? undefined : await reload(instance, tunnel, file, changed);
  if (reason) return (await isStopped(instance, tunnel)) ? stopped(reason) : notLive(reason);
  await awaitTunnels(instance, tunnel, steps);
  await noteLoaded(instance, steps);
  return { live: true };
}

function shouldRun({ after }: SectionTransition): boolean {
  return after !== null && faultsOf(after.keys).length === 0;
}

/** Gives i2pd time to start and stop the tunnels. One that it does not start fails the change. */
async function awaitTunnels(
  instance: Instance,
  tunnel: I2pdTunnel,
  steps: readonly SectionTransition[],
): Promise<void> {
  const { console, config, readyTimeout } = tunnel.settings;
  if (!console) return;
  const running = await poll(
    parseDuration(readyTimeout) ?? 0,
    () => runningTunnels(instance, tunnel),
    (names) => steps.every((step) => names?.has(step.ref.name) === shouldRun(step)),
  );
  const absent = steps.find((step) => shouldRun(step) && running?.has(step.ref.name) === false);
  if (!absent) return;
  const hint = `Read its log, and check that it reads ${instance.path(config)}.`;
  throw new Failure("upstream_error", `i2pd did not start [${absent.ref.name}] within ${readyTimeout}.`, hint);
}

async function verify(step: SectionTransition, { instance }: Context): Promise<Liveness> {
  const { ref, before, after } = step;
  const tunnel = tunnelNamed(instance, ref.tunnel, i2pdSettings);
  const running = await runningTunnels(instance, tunnel);
  const byProcess = (why: string): Promise<Liveness> =>
    judgeByProcess({ program: "i2pd", path: instance.path(tunnel.settings.config) }, why, "Restart it.");
  if (!running) {
    if (await isStopped(instance, tunnel)) return stopped("i2pd does not run. Start it.");
    if (!tunnel.settings.console) {
      const why = `Set tunnels.${tunnel.name}.console to have the result checked.`;
      return (await wasLoaded(instance, step)) ? unverified(why) : byProcess(why);
    }
    return notLive("i2pd's web console does not list its tunnels; tunnel_status says why.");
  }
  if (!after || !shouldRun(step)) {
    const fix = "Restart it, and look for that name in tunnels.d.";
    return running.has(ref.name) ? notLive(`i2pd still runs [${ref.name}]. ${fix}`) : { live: true };
  }
  if (!running.has(ref.name)) return notLive(`i2pd does not run [${ref.name}]. Read its log.`);
  const listener = localListener(after.keys);
  if (listener && !(await comesTrue(() => isListening(listener), "2s"))) {
    return notLive(`i2pd lists [${ref.name}], but nothing listens on port ${listener.port} here. Read its log.`);
  }
  if (!before || (await wasLoaded(instance, step))) return { live: true };
  const found = await byProcess(`i2pd runs [${ref.name}], but its console does not show with which settings.`);
  return { ...found, stopped: false };
}

export const sectionKind = defineKind({
  type: "file",
  name: "tunnel.i2pd-section",
  ref: sectionRef,
  state: sectionState,
  label: ({ tunnel, name }) => `I2P tunnel [${name}] of ${tunnel}`,
  view: ({ keys }) => keys,
  close: () => null,
  redact: (view) => (isRecord(view) ? masked(view) : view),
  guard: ({ before, after }, context) => checkGuard(context, before?.keys ?? {}, after.keys),
  async read({ tunnel, name }, { instance }) {
    const file = await readTunnels(instance, tunnelNamed(instance, tunnel, i2pdSettings));
    const keys = file.sections.get(name);
    return keys ? { keys, origin: sectionSource(file.text, file.name, name) } : null;
  },
  async write(transition, { instance }) {
    const { ref, after } = transition;
    const file = await readTunnels(instance, tunnelNamed(instance, ref.tunnel, i2pdSettings));
    if ((file.document.byName.get(ref.name)?.length ?? 0) > 1) {
      throw new Failure("conflict", `${file.name} has [${ref.name}] more than once.`, "Rename or remove one by hand.");
    }
    registerSecrets(after?.keys ?? {});
    return saveEdits(instance, [{ file, text: edited(file, transition) }]);
  },
  activation: {
    program: ({ tunnel }) => tunnel,
    run: (steps, { instance }) => activate(instance, tunnelNamed(instance, steps[0].ref.tunnel, i2pdSettings), steps),
  },
  verify,
  assess({ before, after }) {
    const moved = before && after && isServer(after.keys) && before.keys.keys !== after.keys.keys;
    return { warnings: moved ? ["Another key file means another b32 address."] : [] };
  },
});
