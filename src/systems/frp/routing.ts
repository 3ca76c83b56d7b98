import { Failure } from "../../errors.js";
import { type RouteSource, stepsOf } from "../route-source.js";
import { isEnabled, loadConfig, serverNames } from "./config/config.js";
import { exposuresOf } from "./entries/exposures.js";
import { entryKind, runningAs } from "./entries/kind.js";
import { entriesNamed } from "./entries/state.js";

const frp: RouteSource = {
  name: "frp",
  isChangedBy: ({ kind }) => kind.name === entryKind.name,
  async read({ instance }, steps) {
    const config = await loadConfig(instance);
    // A write has its own word on an include that cannot be read.
    if (steps.length === 0 && config.unreadable[0]) throw new Failure("invalid_input", config.unreadable[0]);
    const names = serverNames(config);
    const rows = new Map<object, ReturnType<typeof exposuresOf>>(
      config.entries.map((entry) => [entry, isEnabled(config, entry) ? exposuresOf(entry, names) : []]),
    );
    const before = [...rows.values()].flat();
    for (const { ref, after } of stepsOf(steps, entryKind)) {
      const running = runningAs(instance, ref, after);
      rows.set(entriesNamed(config, ref)[ref.repeat ?? 0] ?? ref, running ? exposuresOf(running, names) : []);
    }
    return { before, after: [...rows.values()].flat() };
  },
};

export const sources = (): RouteSource[] => [frp];
