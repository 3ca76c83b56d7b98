import { timeLeft } from "../changes/guard/rule-checks.js";
import { appliesTo, breachesOf, demandText, rulesOf } from "../changes/guard/rule-matching.js";
import type { Instance } from "../instance/instance.js";
import type { Finding } from "../systems/exposure-source.js";
import { plannedRow, type SystemExposure } from "./chains.js";
import { isSocket, REBIND } from "./findings.js";

const FIXES = {
  deny: "Remove that route, or have the owner change the rule.",
  requireProtection: "Give it a password, a signature or an Access check, or remove it.",
  maxTtl: "Remove that route, and add it again with a ttl when it is needed.",
};

/** Where the network breaks `guard.rules` already. `whole`: these are all the rows, so one that is missing is closed. */
export async function ruleFindings(
  instance: Instance,
  exposures: readonly SystemExposure[],
  whole: boolean,
): Promise<Finding[]> {
  const rules = rulesOf(instance);
  const rows = rules.length > 0 ? exposures.map((exposure) => ({ ...plannedRow(exposure), live: exposure.live })) : [];
  const findings: Finding[] = [];
  for (const rule of rules) {
    const matching = rows.filter((row) => appliesTo(rule, row));
    for (const row of matching) {
      const { system, entry, target, audience, objects } = row;
      // The lease of a row without an object, such as a policy's rule, cannot be looked up.
      const lengthMs = rule.maxTtl && objects.length > 0 ? await timeLeft(instance, objects) : 0;
      for (const demand of breachesOf(rule, row, lengthMs)) {
        const message = `${target} is open at ${entry} (${audience}), and ${rule.name} ${demandText(rule, demand)}.`;
        findings.push({
          severity: "high",
          code: "rule_broken",
          system,
          entry,
          target,
          message,
          fix: isSocket(row) ? REBIND : FIXES[demand],
        });
      }
    }
    if (!rule.keepOpen || !whole || matching.some(({ live }) => live !== false)) continue;
    const [first] = matching;
    findings.push({
      severity: "high",
      code: "rule_broken",
      system: first?.system ?? "core",
      entry: first?.entry,
      message: `${rule.name} keeps a way in open (keepOpen), but ${first ? `${first.entry} is not served now` : "no route matches it"}.`,
      fix: first ? "exposure_trace shows what is broken." : "Add that route, or have the owner correct the rule.",
    });
  }
  return findings;
}
