import type { Assessment } from "../../../changes/kind.js";
import { sameData } from "../../../formats/data.js";
import { maskSecrets } from "../../../secrets/mask.js";
import { sensitiveService } from "../../sensitive-ports.js";
import { covers, mayOverlap } from "./order.js";
import { scopeName } from "./routes.js";
import { editsFor, type RuleTransition } from "./rule-edits.js";
import { accessOf, CATCH_ALL, isCatchAll, type Rule, ruleOf, scopeOf } from "./rule.js";
import { readService } from "./service.js";

/** They change what a caller can reach through the same service. */
const REACH = ["httpHostHeader", "bastionMode", "proxyType", "proxyAddress", "proxyPort", "ipRules"];

function shown({ service }: Rule): string {
  return String(maskSecrets(service));
}

function forwards(rule: Rule): boolean {
  return readService(rule.service).type !== "status";
}

function targetRisks(rule: Rule): string[] {
  const service = readService(rule.service);
  if (service.type === "bastion" || service.type === "socks-proxy") {
    return [`With ${service.type}, callers choose which hosts of the connector's network they reach.`];
  }
  const where = "port" in service ? service.port : "path" in service ? service.path : undefined;
  const byScheme = "scheme" in service ? { ssh: 22, rdp: 3389, smb: 445 }[service.scheme] : undefined;
  const usual = sensitiveService(byScheme ?? where ?? 0);
  return usual ? [`${shown(rule)} is usually ${usual}, which is rarely meant to be public.`] : [];
}

function publication(rule: Rule): string[] {
  if (!forwards(rule)) return [`It answers ${scopeName(rule)} with ${rule.service} on the internet.`];
  const check = accessOf(rule) ? "behind a Cloudflare Access check" : "with no Access check of its own";
  return [`It publishes ${shown(rule)} on the internet at ${scopeName(rule)}, ${check}.`, ...targetRisks(rule)];
}

function changeRisks(was: Rule, now: Rule): string[] {
  const [earlier, later] = [accessOf(was), accessOf(now)];
  const kept = later?.team === earlier?.team && later?.audiences.every((tag) => earlier?.audiences.includes(tag));
  const verb = later ? "changes who passes" : "removes";
  return [
    ...(was.service === now.service ? [] : publication(now)),
    ...(earlier && !kept ? [`It ${verb} the Access check of ${scopeName(now)}, which widens access.`] : []),
    ...REACH.filter((key) => !sameData(was.originRequest[key], now.originRequest[key])).map(
      (key) => `It changes ${key}, and so what callers of ${scopeName(now)} can reach.`,
    ),
  ];
}

/** The rules from `start` on that get, or would get, requests of `rule`. */
function rivalsFrom(rules: readonly Rule[], start: number, rule: Rule): Rule[] {
  const own = scopeOf(rule);
  const rivals = rules.slice(start).filter((other) => mayOverlap(scopeOf(other), own));
  const last = rivals.findIndex((other) => covers(scopeOf(other), own));
  return last === -1 ? rivals : rivals.slice(0, last + 1);
}

function assessRemoval(rules: readonly Rule[], index: number, was: Rule): Assessment {
  const heirs = rivalsFrom(rules, index + 1, was).filter(forwards);
  const barred = accessOf(was) !== undefined || !forwards(was);
  const opens = (heir: Rule): boolean => barred && !accessOf(heir);
  const note = (heir: Rule): string => `Requests for ${scopeName(was)} then reach ${shown(heir)} (${scopeName(heir)})`;
  return {
    risks: heirs.filter(opens).map((heir) => `${note(heir)} with no Access check, which widens access.`),
    warnings: heirs.filter((heir) => !opens(heir)).map((heir) => `${note(heir)}.`),
  };
}

function additionRisks(rules: readonly Rule[], index: number, now: Rule): string[] {
  const open = forwards(now) && !accessOf(now);
  const bypassed = rivalsFrom(rules, index, now).filter(
    (other) => open && (accessOf(other) !== undefined || (!forwards(other) && !isCatchAll(other))),
  );
  return [
    ...publication(now),
    ...bypassed.map((other) => {
      const barrier = accessOf(other) ? "the Access check" : `the ${other.service} answer`;
      return `It comes before ${scopeName(other)}, so its requests skip ${barrier} of that rule.`;
    }),
  ];
}

export function assessRule(rules: readonly Rule[], transition: RuleTransition): Assessment {
  const [was, now] = [transition.before, transition.after].map((state) => state && ruleOf(state.entry));
  const [edit, catchAll] = editsFor(rules, transition);
  const index = edit?.index ?? rules.length;
  if (!now) return was ? assessRemoval(rules, index, was) : {};
  const unverified = now.originRequest.noTLSVerify === true && was?.originRequest.noTLSVerify !== true;
  return {
    risks: was ? changeRisks(was, now) : additionRisks(rules, index, now),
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
