import { timeLeft } from "../changes/guard/rule-checks.js";
import { appliesTo, breachesOf, demandText, rulesOf } from "../changes/guard/rule-matching.js";
import type { Instance } from "../instance/instance.js";
import { plannedRowOf } from "../routes/rows.js";
import type { Finding } from "../systems/exposure-source.js";
import type { WayIn } from "./chains.js";
import { closingAdvice } from "./findings.js";

const FIXES = {
  deny: "Remove that route, or have the owner change the rule.",
  requireProtection: "Give it a password, a signature or an Access check, or remove it.",
  maxTtl: "Remove that route, and add it again with a ttl when it is needed.",
};

/** Where the network breaks `guard.rules` already. `whole`: these are all the rows, so one that is missing is closed. */
export async function ruleFindings(
  instance: Instance,
  exposures: readonly WayIn[],
  whole: boolean,
): Promise<Finding[]> {
  const rules = rulesOf(instance);
  const reachable = rules.length > 0 ? exposures.filter(({ firewall }) => firewall !== "blocked") : [];
  const rows = reachable.map((way) => ({ ...plannedRowOf(way), live: way.live, advice: closingAdvice(way) }));
  const broken = { severity: "high", code: "rule_broken" } as const;
  const findings: Finding[] = [];
  for (const [index, rule] of rules.entries()) {
    const matching = rows.filter((row) => appliesTo(rule, row));
    for (const row of matching) {
      const { system, entry, target, audience, objects } = row;
      // The lease of a row without an object, such as a policy's rule, cannot be looked up.
      const lengthMs = rule.maxTtl && objects.length > 0 ? await timeLeft(instance, objects) : 0;
      for (const demand of breachesOf(rule, row, lengthMs)) {
        const message = `${target} is open at ${entry} (${audience}), and ${rule.name} ${demandText(rule, demand)}.`;
        const fix = row.advice ?? FIXES[demand];
        findings.push({ ...broken, system, entry, target, subject: [index, demand, audience], message, fix });
      }
    }
    if (!rule.keepOpen || !whole || matching.some(({ live }) => live !== false)) continue;
    const [first] = matching;
    findings.push({
      ...broken,
      system: first?.system ?? "core",
      entry: first?.entry,
      subject: [index, "keepOpen"],
      message: `${rule.name} keeps a way in open (keepOpen), but ${first ? `${first.entry} is not served now` : "no route matches it"}.`,
      fix: first ? "exposure_trace shows what is broken." : "Add that route, or have the owner correct the rule.",
    });
  }
  return findings;
}
