import { z } from "zod";
import { checkTarget } from "../../../../changes/guard/targets.js";
import { defineKind, notLive } from "../../../../changes/kind.js";
import { yamlFormat } from "../../../../formats/yaml/index.js";
import { saveEdits } from "../../../../host/managed-file.js";
import type { Instance } from "../../../../instance/instance.js";
import { comesTrue } from "../../daemon-api.js";
import { restartDaemon } from "../../owner-file.js";
import { tunnelNamed } from "../../settings.js";
import { hubUrl } from "./hub.js";
import { restartAdvice, verifyService } from "./running.js";
import { edited, entryPort, machineNamed, type Service, servicesOf, servicesOn, serviceState } from "./services.js";
import { type Machine, readTela, type TelaFile, telaSettings, type TelaTunnel } from "./tela-file.js";

const serviceRef = z.object({ tunnel: z.string(), machine: z.string(), key: z.string() });

async function open(
  instance: Instance,
  ref: z.output<typeof serviceRef>,
): Promise<{ tunnel: TelaTunnel; file: TelaFile; present?: Service; machine: () => Machine }> {
  const tunnel = tunnelNamed(instance, ref.tunnel, telaSettings);
  const file = await readTela(instance, tunnel);
  const present = servicesOn(file, ref.machine).find(({ key }) => key === ref.key);
  return { tunnel, file, present, machine: () => present?.machine ?? machineNamed(file, ref.machine) };
}

export const serviceKind = defineKind({
  type: "file",
  name: "tunnel.tela-service",
  close: () => null,
  ref: serviceRef,
  state: serviceState,
  label: ({ tunnel, machine, key }) => `service ${key} of machine ${machine} of ${tunnel}`,
  view: ({ entry, inPorts }) => ({ ...entry, ports: inPorts }),
  async guard({ ref, before, after }, context) {
    const { file, machine } = await open(context.instance, ref);
    const port = entryPort(after);
    if (file.role !== "agent" || port === entryPort(before ?? {})) return;
    await checkTarget(context, { host: machine().target, port: Number(port) });
  },
  async read(ref, { instance }) {
    const { file, present } = await open(instance, ref);
    if (!present) return null;
    const originIn = (list: "services" | "ports"): { index: number; source: string } | undefined => {
      const index = present.indexes[list];
      return index === -1
        ? undefined
        : { index, source: yamlFormat.sourceOf(file.text, file.name, [...present.machine.at, list, index]) };
    };
    return { ...present.state, origins: { services: originIn("services"), ports: originIn("ports") } };
  },
  async write({ ref, after }, { instance }) {
    const { file, present, machine } = await open(instance, ref);
    return saveEdits(instance, [{ file, text: edited(file, machine(), present, after) }]);
  },
  activation: {
    program: ({ tunnel }) => tunnel,
    async run(steps, { instance }) {
      const { tunnel, file } = await open(instance, steps[0].ref);
      if (!(await restartDaemon(instance, tunnel))) return notLive(restartAdvice(tunnel, file));
      const canAsk = file.role === "agent" && file.machines.some((machine) => hubUrl(tunnel, machine));
      const shown = async (): Promise<boolean> => {
        const found = await Promise.all(steps.map((step) => verifyService(instance, tunnel, file, step)));
        return found.every(({ live, unverified }) => live || unverified);
      };
      if (canAsk) await comesTrue(shown, tunnel.settings.readyTimeout);
      return { live: true };
    },
  },
  async verify(step, { instance }) {
    const { tunnel, file } = await open(instance, step.ref);
    return verifyService(instance, tunnel, file, step);
  },
  async assess({ ref, after }, { instance }) {
    const { file } = await open(instance, ref);
    if (file.role === "agent") return {};
    const count = file.machines.filter(({ name }) => name === ref.machine).flatMap(servicesOf).length;
    if (after ? count > 0 : count > 1) return {};
    const now = after ? "only the listed services" : "every service that the machine offers";
    return { warnings: [`A connection without services forwards them all, so ${ref.machine} now forwards ${now}.`] };
  },
});
