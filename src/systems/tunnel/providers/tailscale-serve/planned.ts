import { type Step, stepsOf } from "../../../../changes/step.js";
import { funnelKind, handlerKind } from "./kinds.js";
import { type ServeConfig, withFunnel, withMount } from "./serve-config.js";

/** The serve configuration as the steps will leave it. */
export function configAfter(now: ServeConfig, steps: readonly Step[]): ServeConfig {
  const mounted = stepsOf(steps, handlerKind).reduce((config, { ref, after }) => withMount(config, ref, after), now);
  return stepsOf(steps, funnelKind).reduce(
    (config, { ref, after }) => withFunnel(config, ref, after !== null),
    mounted,
  );
}
