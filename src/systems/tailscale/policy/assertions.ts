import { isIpv6, isSingle } from "./addresses.js";
import { type Ends, ignoringRouters, networkAnswer, sshRuleAnswer } from "./check.js";
import type { CompiledPolicy } from "./compile.js";
import type { Party } from "./directory.js";
import type { Entry, Word } from "./entry.js";
import { readProtocol, splitPorts } from "./network-rules.js";
import { isKnownUser, partiesOf, typicalParty } from "./parties.js";
import type { NetworkRule } from "./rule.js";
import { OWNERS, type Place } from "./scope.js";
import type { Selector } from "./selector.js";
import { TCP, UDP, hasPorts, packet } from "./traffic.js";
import type { PostureAttributes } from "./types.js";

const SOURCE: Place = {
  name: "the source of a test; name a user, group, tag, host or address",
  kinds: [...OWNERS, "address", "host"],
};
const SSH_SOURCE: Place = { ...SOURCE, kinds: ["user", "group", "tag", "address", "host"] };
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
  if (selector.kind === "self") return src;
  if (selector.addresses && (!isSingle(selector.addresses) || word.text.includes("/"))) {
    return word.at.error(`A test cannot name a range ("${word.text}"); name one address in it.`);
  }
  if (selector.kind === "user" && !isKnownUser(policy, selector.key, ["tests", "sshtests"])) {
    return word.at.error(`"${word.text}" is not a user of this tailnet.`);
  }
  const actual = partiesOf(policy, selector);
  return { selector, actual, typical: selector.addresses ? actual : [typicalParty(policy, selector)] };
}

function sourceOf(policy: CompiledPolicy, field: Entry, place: Place): Subject | undefined {
  const text = field.text();
  if (!text) return field.error('A test needs a "src".');
  const subject = subjectOf(policy, { text, at: field }, place);
  if (subject && !SSH_SOURCE.kinds.includes(subject.selector.kind)) {
    field.warn(`Tailscale may reject "${text}" as the source of a test; name a user, group, tag or host.`);
  }
  return subject;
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
  // Devices with further tags or groups may do more than the name in the test gives them.
  else if (answer === "partial" && ask({ src: src.typical, dst: dst.typical }).answer === expected) {
    at.warn(`This test holds for the names in it, but not for all of their devices: ${claim}. ${detail}`);
  } else at.error(`Test failed: ${claim} should be "${expected}". ${detail}`);
}

function runTest(policy: CompiledPolicy, rules: readonly NetworkRule[], at: Entry): void {
  const field = at.fields(["src", "proto", "accept", "deny", "srcPostureAttrs", "user", "allow"]);
  const src = sourceOf(policy, field("user").present ? field("user") : field("src"), SOURCE);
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
  const field = at.fields(["src", "dst", "accept", "check", "deny", "srcPostureAttrs"]);
  const src = sourceOf(policy, field("src"), SSH_SOURCE);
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
    if (dst.selector.addresses?.some(isIpv6) && claims.some(({ expected }) => expected !== "deny")) {
      target.at.error("Tailscale's SSH tests do not find a device by its IPv6 address; use its IPv4 address or tag.");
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
  const rules = ignoringRouters(policy.network);
  for (const test of policy.section("tests").items()) runTest(policy, rules, test);
  for (const test of policy.section("sshTests").items()) runSshTest(policy, test);
}
