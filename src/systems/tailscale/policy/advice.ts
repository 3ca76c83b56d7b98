import { appendTo } from "../../../formats/maps.js";
import { EVERY_ADDRESS } from "./addresses.js";
import type { CompiledPolicy } from "./compile.js";
import type { Entry } from "./entry.js";
import { implies } from "./posture.js";
import { contains } from "./ranges.js";
import type { NetworkRule, Rule, SshRule } from "./rule.js";
import { type Selector, isSynced } from "./selector.js";
import { ALL_TRAFFIC } from "./traffic.js";

/** Every rule is compared with every other. */
const MOST_RULES_COMPARED = 3000;

/** Whether it lets every device reach everything, on every port. */
export function allowsEverything({ src, dst, traffic, postures }: NetworkRule): boolean {
  const everyone = src.some(({ kind }) => kind === "any" || kind === "danger-all");
  const everything = dst.some(({ addresses = [] }) => EVERY_ADDRESS.some((span) => contains(addresses, span)));
  return everyone && everything && postures.length === 0 && ALL_TRAFFIC.every((span) => contains(traffic, span));
}

/** Each rule that allows everything, with the warning about it. */
export function openRules({ network, directory }: CompiledPolicy): { at: Entry; message: string }[] {
  const empty = directory.dialect.legacy ? "acls" : "grants";
  return network.filter(allowsEverything).map(({ at }) => ({
    at,
    message:
      at.path.length === 0
        ? `Allow-all: without "acls" or "grants", every device may reach everything. "${empty}": [] allows nothing.`
        : "Allow-all: this rule lets every device reach everything, on every port.",
  }));
}

function warnOfUnusedNames(policy: CompiledPolicy): void {
  const { scope, directory } = policy;
  const used = new Set([...scope.usedPostures, ...scope.uses.map(({ selector }) => selector.key)]);
  for (const { keys } of directory.devices) for (const key of keys) used.add(key);
  // App connectors and other applications name tags and groups inside their own parameters.
  const parameters = JSON.stringify([policy.section("nodeAttrs").value, policy.apps.map((app) => app.capabilities)]);
  for (const [name] of scope.dialect.keyOf(parameters).matchAll(/(?:tag|group):[^"\\]+/g)) used.add(name);
  for (const { text, at } of scope.definitions) {
    if (!used.has(scope.dialect.keyOf(text))) at.warn(`"${text}" is unused.`);
  }
}

function warnOfDoubtfulNames({ scope, directory, ssh }: CompiledPolicy): void {
  const owner = [...directory.users.values()].find(({ role }) => role === "owner");
  const checkDomain = (domain: string, at: Entry): void => {
    if (scope.dialect.headscale || (owner && directory.userKey(owner.loginName).endsWith(`@${domain}`))) return;
    at.warn(
      `Tailscale rejects the domain "${domain}" unless it is associated with this tailnet, which netwright cannot check.`,
    );
  };
  const firstUses = new Map(scope.uses.toReversed().map((use) => [use.selector.text, use]));
  for (const { selector, at } of firstUses.values()) {
    const { kind, key, text } = selector;
    if (kind === "domain") checkDomain(text.slice("user:*@".length), at);
    if (kind === "danger-all") at.warn(`"${text}" includes sources outside the tailnet.`);
    if (isSynced(selector, scope))
      at.warn(`"${text}" is read as a group synced from an identity provider; netwright cannot see its members.`);
    if (kind === "user" && directory.users.size > 0 && !directory.users.has(key)) {
      const spelt = directory.inOtherCase(text);
      const advice = spelt ? ` Case matters to Headscale; did you mean "${spelt}"?` : "";
      if (directory.usersNamed(text).length === 0) at.warn(`"${text}" is not a user of this tailnet.${advice}`);
    }
  }
  if (firstUses.has("autogroup:member")) {
    firstUses
      .get("autogroup:members")
      ?.at.error('A policy cannot use both "autogroup:members" and "autogroup:member".');
  }
  for (const { at, localpartDomains } of ssh) for (const domain of localpartDomains) checkDomain(domain, at);
}

/** By what the names mean, not by who has them today: such a rule stays redundant as devices come and go. */
function includes(policy: CompiledPolicy, wide: Selector, narrow: Selector): boolean {
  if (narrow.addresses) return narrow.addresses.every((span) => contains(wide.addresses ?? [], span));
  if (wide.key === narrow.key || wide.kind === "any" || wide.kind === "danger-all") return true;
  if (wide.kind === "tagged") return narrow.kind === "tag";
  if (wide.kind === "member" && (narrow.kind === "role" || narrow.kind === "domain")) return true;
  return narrow.kind === "user" && policy.keysOf(policy.directory.userParty(narrow.key)).includes(wide.key);
}

function warnOfRedundancy<R extends Rule>(
  policy: CompiledPolicy,
  rules: readonly R[],
  givesAsMuch: (wide: R, narrow: R) => boolean,
): void {
  if (rules.length > MOST_RULES_COMPARED) {
    rules[0]?.at.warn(`With more than ${MOST_RULES_COMPARED} rules, redundant ones are not looked for.`);
    return;
  }
  const within = (wide: readonly Selector[], narrow: readonly Selector[]): boolean =>
    narrow.every((selector) => wide.some((other) => includes(policy, other, selector)));
  const covers = (wide: R, narrow: R): boolean =>
    within(wide.dst, narrow.dst) &&
    within(wide.src, narrow.src) &&
    givesAsMuch(wide, narrow) &&
    implies(narrow.postures, wide.postures);
  const partsOf = new Map<Entry, R[]>();
  for (const rule of rules) appendTo(partsOf, rule.at, rule);
  // From the end, so that of two equal rules the later one is reported and the earlier one stays.
  const redundant = new Set<Entry>();
  for (const [at, parts] of [...partsOf].toReversed()) {
    if (parts.some(({ src, dst }) => src.length === 0 || dst.length === 0)) continue;
    const wider = parts.map((part) =>
      rules.find((rule) => rule.at !== at && !redundant.has(rule.at) && covers(rule, part)),
    );
    if (!wider.every((rule) => rule !== undefined)) continue;
    redundant.add(at);
    const cited = new Set(wider.map((rule) => policy.cite(rule)).map(({ rule, line }) => `${rule} (line ${line})`));
    at.warn(`This rule is redundant: everything that it allows is already decided by ${[...cited].join(" and ")}.`);
  }
}

function coversTraffic(wide: NetworkRule, narrow: NetworkRule): boolean {
  return narrow.traffic.every((span) => contains(wide.traffic, span));
}

function coversLogins(wide: SshRule, narrow: SshRule): boolean {
  return (
    wide.options === narrow.options &&
    (wide.action === "check" || narrow.action === "accept") &&
    (narrow.action === "accept" || wide.checkPeriod === narrow.checkPeriod) &&
    (wide.nonRoot || !narrow.nonRoot) &&
    narrow.localpartDomains.every((domain) => wide.localpartDomains.includes(domain)) &&
    narrow.logins.every((login) => wide.logins.includes(login) || (wide.nonRoot && login !== "root"))
  );
}

/** Adds to the report what is allowed but probably not meant. */
export function advise(policy: CompiledPolicy): void {
  for (const { at, message } of openRules(policy)) at.warn(message);
  warnOfDoubtfulNames(policy);
  warnOfUnusedNames(policy);
  // A grant that also steers traffic or gives a capability does something even when its ports are open anyway.
  const withApps = new Set(policy.apps.map(({ at }) => at));
  const plain = policy.network.filter(({ at, via }) => !via && !withApps.has(at) && !at.hasUnclearPart);
  warnOfRedundancy(policy, plain, coversTraffic);
  warnOfRedundancy(
    policy,
    policy.ssh.filter(({ at }) => !at.hasUnclearPart),
    coversLogins,
  );
}
