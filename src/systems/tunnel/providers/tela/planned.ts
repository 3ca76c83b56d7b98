import { type Step, stepsOf } from "../../../../changes/step.js";
import { serviceKind } from "./service-kind.js";
import { machineNamed, servicesOn } from "./services.js";
import type { TelaFile } from "./tela-file.js";

function withValue<T>(list: T[], index = -1, value: T | undefined): T[] {
  return list.toSpliced(index === -1 ? list.length : index, 1, ...(value === undefined ? [] : [value]));
}

/** The file with its machines as the steps will leave them. Its text stays as it is. */
export function machinesAfter(now: TelaFile, steps: readonly Step[]): TelaFile {
  return stepsOf(steps, serviceKind).reduce((file, { ref, after }) => {
    const present = servicesOn(file, ref.machine).find(({ key }) => key === ref.key);
    const machine = present?.machine ?? machineNamed(file, ref.machine);
    const services = withValue(machine.services, present?.indexes.services, after?.entry);
    const ports = withValue(machine.ports, present?.indexes.ports, after?.inPorts);
    return { ...file, machines: file.machines.with(file.machines.indexOf(machine), { ...machine, services, ports }) };
  }, now);
}
