import { loadSteps } from "../../../src/changes/step.js";
import { revisions } from "../../../src/changes/undo/revisions.js";
import { Runtime } from "../../../src/server/runtime.js";
import { createRegistry } from "../../../src/systems/registry.js";
import { tunnelSystem } from "../../../src/systems/tunnel/system.js";
import type { TestInstance } from "../../support/instance.js";

/** Asks again whether a change is in effect, as the end of a lease does: "live", "stopped", "unverified" or "not live". */
export async function askAgain(files: TestInstance, { changeId }) {
  const instance = await new Runtime(files.dir, files.env).instance();
  const context = { instance, registry: createRegistry([tunnelSystem]) };
  for (const step of await loadSteps(context, (await revisions.read(instance, changeId)).steps)) {
    const { live, stopped, unverified } = (await step.kind.verify?.(step, context)) ?? { live: true };
    if (!live) return stopped ? "stopped" : unverified ? "unverified" : "not live";
  }
  return "live";
}

/** The map's rows as "entry target live", and its findings about what is not in effect. */
export async function mapOf(agent) {
  const { items, findings } = await agent.call("exposure_map");
  return {
    rows: items.map(({ entry, target, live }) => `${entry} ${target} ${live}`),
    notInEffect: findings.filter(({ code }) => code === "not_in_effect"),
  };
}
