import { indentedGuard } from "../changes/guard/guard.js";
import { guardNaming } from "../changes/guard/rules.js";
import { Failure, toFailure } from "../errors.js";
import type { Instance } from "../instance/instance.js";
import { OWN_SECTIONS } from "./own-sections.js";
import type { System } from "./system.js";

function explained(instance: Instance, section: string, { message }: Failure): Failure {
  const advice = indentedGuard(instance, section);
  const rule = "No write runs until the owner has corrected netwright.yaml.";
  if (!advice) return new Failure("invalid_input", message, rule, { section });
  return new Failure("invalid_input", `${message} ${advice}`, rule);
}

/** Checks every section that netwright.yaml has, since a mistake in one may be a guard that is not in force. */
export async function checkSettings(systems: readonly System[], instance: Instance): Promise<void> {
  const ofSystems = systems.map((system) => [system.section, () => system.checkSettings(instance)] as const);
  const ofRules = ["guard", () => instance.section("guard", guardNaming(systems.map(({ name }) => name)))] as const;
  for (const [section, check] of [...Object.entries(OWN_SECTIONS), ofRules, ...ofSystems]) {
    try {
      if (instance.has(section)) await check(instance);
    } catch (error) {
      const failure = toFailure(error);
      // What is merely not set up, such as a variable that this process lacks, stops only its own system.
      if (failure.code === "invalid_input") throw explained(instance, section, failure);
    }
  }
}
