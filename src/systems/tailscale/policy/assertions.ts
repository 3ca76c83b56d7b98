import { isIpv6, isSingle } from "./addresses.js";
import { type Ends, ignoringRouters, networkAnswer, sshRuleAnswer } from "./check.js";
import type { CompiledPolicy } from "./compile.js";
import type { Party } from "./directory.js";
import type { Entry, Word } from "./entry.js";
import { readProtocol, splitPorts } from "./network-rules.js";
import { partiesOf, typicalParty } from "./parties.js";
import type { NetworkRule } from "./rule.js";
import { OWNERS, type Place } from "./scope.js";
import { PEOPLE, type Selector, type SelectorKind } from "./selector.js";
import { TCP, UDP, hasPorts, packet } from "./traffic.js";
import type { PostureAttributes } from "./types.js";

const NAMES: readonly SelectorKind[] = ["user", "group", "tag", "address", "host"];
const SOURCE: Place = {
  name: "the source of a test; name a user, group, tag, host or address",
  kinds: NAMES,
  doubtful: OWNERS,
};
const DESTINATION: Place = {
  name: "the destination of a test; name a user, group, tag, host or address",
  kinds: [...OWNERS, "address", "host", "self", "service"],
};

/** The devices that a name in a test stands for, and a device that has this name and no other. */
interface Subject {
  selector: Selector;
  actual: Party[];
  typical: Party[];
}

function subjectOf(policy: CompiledPolicy, word: Word, place: Place, src?: Subject): Subject | undefined {
  const selector = policy.scope.select(word, place);
  if (!selector) return undefined;
  const { kind, key, addresses } = selector;
  if (kind === "self") {
    if (!src || src.selector.kind === "user" || !PEOPLE.includes(src.selector.kind)) return src;
    word.at.warn(`This test cannot be decided offline: "${src.selector.text}" is not one user.`);
    return undefined;
  }
  if (addresses && !isSingle(addresses)) {
    return word.at.error(`A test cannot name a range ("${word.text}"); name one address in it.`);
  }
  const actual = partiesOf(policy, selector);
  if (addresses) return { selector, actual, typical: actual };
  const typical = typicalParty(policy, selector);
  // A test may name someone who is yet to be invited, or with whom a device is only shared.
  const isOutsider = kind === "user" && policy.directory.users.size > 0 && !policy.directory.users.has(key);
  return { selector, actual, typical: [isOutsider ? { ...typical, keys: ["*", key] } : typical] };
}

function sourceOf(policy: CompiledPolicy, field: Entry): Subject | undefined {
  const text = field.text();
  return text ? subjectOf(policy, { text, at: field }, SOURCE) : field.error('A test needs a "src".');
}

/** The device of a test has the attributes that the test gives it, and no others. */
function attributesOf(field: Entry): PostureAttributes {
  const pairs = field.named().flatMap(({ text, at }) => {
    const { value } = at;
    if (typeof value === "string" || typeof value === "number" || typeof value === "boolean")
      return [[text, value] as const];
    return at.error("Expected a string, a number, true or false.") ?? [];
  });
  return Object.fromEntries(pairs);
}

interface Observation {
  answer: string;
  rule?: string;
  line?: number;
  reason?: string;
}

function judge(
  at: Entry,
  claim: string,
  expected: string,
  src: Subject,
  dst: Subject,
  ask: (ends: Ends) => Observation,
): void {
  const { answer, rule, line, reason } = ask({ src: src.actual, dst: dst.actual });
  if (answer === expected) return;
  const detail = answer === "partial" || !rule ? reason : `${rule} (line ${line}) says "${answer}".`;
  if (answer === "unknown") at.warn(`This test cannot be decided offline. ${reason}`);
  // Tailscale tests a device that has the source's name alone; the real ones may have further tags or groups.
  else if (ask({ src: src.typical, dst: answer === "partial" ? dst.typical : dst.actual }).answer === expected) {
    at.warn(`This test holds for the names in it, but not for all of their devices: ${claim}. ${detail}`);
  } else
    at.error(
      `Test failed: ${claim} should be "${expected}". ${detail}`,
      expected === "deny" ? "too_open" : "too_closed",
    );
}

function runTest(policy: CompiledPolicy, rules: readonly NetworkRule[], at: Entry): void {
  const field = at.fields(["src", "proto", "accept", "deny"], ["srcPostureAttrs", "user", "allow"]);
  const src = sourceOf(policy, field("user").present ? field("user") : field("src"));
  const protocol = readProtocol(field("proto"));
  const protocols = protocol === undefined ? [TCP, UDP] : [protocol];
  const attributes = attributesOf(field("srcPostureAttrs"));
  const claims = (["accept", "allow", "deny"] as const).flatMap((key) =>
    field(key)
      .words()
      .map((word) => ({ word, expected: key === "deny" ? "deny" : "accept" })),
  );
  if (claims.length === 0) at.error('A test needs something in "accept" or "deny".');
  for (const { word, expected } of claims) {
    const parts = splitPorts(word);
    if (!parts) continue;
    const dst = subjectOf(policy, parts.host, DESTINATION, src);
    const port = /^\d+$/.test(parts.ports) ? Number(parts.ports) : -1;
    if (port > 65_535 || port < (protocols.some(hasPorts) ? 1 : 0)) {
      word.at.error(`A test takes one port, such as 443 (0 for ICMP), not "${parts.ports}".`);
    } else if (dst && parts.host.text.includes("/")) {
      word.at.error(`A test cannot name a CIDR ("${parts.host.text}"), even of one address; write the address alone.`);
    } else if (src && dst) {
      const packets = protocols.map((each) => packet(each, port));
      judge(word.at, `${src.selector.text} to ${word.text}`, expected, src, dst, (ends) => {
        const { allowed, ...rest } = networkAnswer(policy, { ...ends, attributes }, packets, rules);
        return { ...rest, answer: typeof allowed === "string" ? allowed : allowed ? "accept" : "deny" };
      });
    }
  }
}

function runSshTest(policy: CompiledPolicy, at: Entry): void {
  const field = at.fields(["src", "dst", "accept", "check", "deny"], ["srcPostureAttrs"]);
  const src = sourceOf(policy, field("src"));
  const attributes = attributesOf(field("srcPostureAttrs"));
  const targets = field("dst").words();
  const claims = (["accept", "check", "deny"] as const).flatMap((expected) =>
    field(expected)
      .words()
      .map((login) => ({ login, expected })),
  );
  if (targets.length === 0) at.error('An SSH test needs a "dst".');
  if (claims.length === 0) at.error('An SSH test needs an account in "accept", "check" or "deny".');
  for (const target of targets) {
    const dst = subjectOf(policy, target, DESTINATION, src);
    if (!src || !dst) continue;
    if (target.text.includes("/"))
      target.at.warn(`${at.dialect.name} may reject "${target.text}"; write the address alone.`);
    if (dst.selector.addresses?.some(isIpv6)) {
      const advice = "Tailscale's SSH tests do not find a device by its IPv6 address; use its IPv4 address or tag.";
      if (claims.some(({ expected }) => expected !== "deny")) target.at.error(advice);
      else target.at.warn(advice);
      continue;
    }
    for (const { login, expected } of claims) {
      judge(
        login.at,
        `SSH from ${src.selector.text} to ${target.text} as "${login.text}"`,
        expected,
        src,
        dst,
        (ends) => {
          const { action, ...rest } = sshRuleAnswer(policy, { ...ends, attributes }, login.text);
          return { ...rest, answer: action };
        },
      );
    }
  }
}

/** Runs `tests` and `sshTests`, and adds what fails to the policy's report. */
export function runAssertions(policy: CompiledPolicy): void {
  // A test is about the policy, and must not start to fail because a router is down or not yet approved.
  const rules = ignoringRouters(policy.possibleNetwork);
  for (const test of policy.section("tests").items()) runTest(policy, rules, test);
  for (const test of policy.section("sshTests").items()) runSshTest(policy, test);
}
