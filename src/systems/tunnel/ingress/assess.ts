import type { Assessment } from "../../../changes/kind.js";
import { risk } from "../../../changes/risk.js";
import { scopeName } from "./routes.js";
import { editsFor, type RuleTransition } from "./rule-edits.js";
import { CATCH_ALL, type Rule, ruleOf } from "./rule.js";
import { readService } from "./service.js";

/** What the exposure diff does not show: a fixed answer has no row on the map. */
export function assessRule(rules: readonly Rule[], transition: RuleTransition): Assessment {
  const [was, now] = [transition.before, transition.after].map((state) => state && ruleOf(state.entry));
  if (!now) return {};
  const [, catchAll] = editsFor(rules, transition);
  const answers = readService(now.service).type === "status" && was?.service !== now.service;
  const unverified = now.originRequest.noTLSVerify === true && was?.originRequest.noTLSVerify !== true;
  // In place of a service, it opens nothing: the callers of that service lose it.
  const code = was && readService(was.service).type !== "status" ? "outage" : "opens_public";
  return {
    risks: answers ? [risk(code, `It answers ${scopeName(now)} with ${now.service} on the internet.`)] : [],
    warnings: [
      ...(catchAll
        ? [
            `It also adds the catch-all ${CATCH_ALL.service}, which cloudflared needs.${rules.length > 0 ? " An undo leaves it." : ""}`,
          ]
        : []),
      ...(unverified ? ["With noTLSVerify, cloudflared accepts any certificate from the service."] : []),
    ],
  };
}
