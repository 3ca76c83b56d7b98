import fc from "fast-check";
import { expect, it } from "vitest";
import { isIpv6 } from "../../../../../src/systems/tailscale/policy/addresses.js";
import { Cohorts } from "../../../../../src/systems/tailscale/policy/cohorts.js";
import { compareAccess } from "../../../../../src/systems/tailscale/policy/compare.js";
import { compileBoth } from "../../../../../src/systems/tailscale/policy/compile.js";
import { checkAccess, checkSsh, diffAccess } from "../../../../../src/systems/tailscale/policy/index.js";
import { partyOf } from "../../../../../src/systems/tailscale/policy/members.js";
import { contains } from "../../../../../src/systems/tailscale/policy/ranges.js";
import { packet, parseProtocol } from "../../../../../src/systems/tailscale/policy/traffic.js";
import { device } from "../../../../systems/tailscale/policy/sample-tailnet.js";

const USERS = ["a@example.com", "b@example.com", "c@example.org"];
const TAGS = ["tag:x", "tag:y", "tag:z"];
const PEOPLE = [...USERS, "group:g", "group:h", "autogroup:member", "autogroup:admin", "user:*@example.com"];
const ANYONE = [
  ...PEOPLE,
  ...TAGS,
  "*",
  "autogroup:tagged",
  "100.64.0.2",
  "100.64.0.4/30",
  "fd7a:115c:a1e0::3",
  "10.0.0.0/25",
];
const PACKETS = [
  ["tcp", 22],
  ["tcp", 85],
  ["tcp", 9000],
  ["udp", 22],
  ["udp", 53],
  ["icmp", 0],
] as const;
const LOGINS = ["root", "deploy", "a", "other"];
const OUTSIDE = ["10.0.0.5", "10.0.0.200", "198.51.100.1"];
const DEVICES = 6;

const some = (values) => fc.uniqueArray(fc.constantFrom(...values), { minLength: 1, maxLength: 2 });
const grant = fc.record(
  {
    src: some(ANYONE),
    dst: some([...ANYONE, "autogroup:self", "autogroup:internet", "10.0.0.0/8"]),
    ip: some(["*", "22", "tcp:22", "tcp:80-90", "udp:53", "icmp:*"]),
    srcPosture: fc.constantFrom([], [], ["posture:p"]),
    via: fc.constantFrom([], [], [], ["tag:x"]),
  },
  { noNullPrototype: true },
);
const sshRule = fc.record({
  action: fc.constantFrom("accept", "check"),
  src: some([...PEOPLE, ...TAGS]),
  dst: some([...TAGS, "autogroup:self", "autogroup:tagged"]),
  users: some(["root", "deploy", "autogroup:nonroot", "localpart:*@example.com"]),
});
const identity = fc.oneof(
  fc.record({ user: fc.constantFrom(...USERS) }),
  fc.record({ tags: some(TAGS), routes: fc.constantFrom([], ["10.0.0.0/24"], ["0.0.0.0/0", "::/0"]) }),
);
const world = fc.record({
  grants: fc.array(grant, { maxLength: 4 }),
  ssh: fc.array(sshRule, { maxLength: 3 }),
  groups: fc.record({ "group:g": fc.subarray(USERS), "group:h": fc.subarray(USERS) }),
  identities: fc.array(identity, { minLength: DEVICES, maxLength: DEVICES }),
});

function stateOf({ identities, ...sections }) {
  const tagOwners = Object.fromEntries(TAGS.map((tag) => [tag, []]));
  return {
    policy: { data: { ...sections, tagOwners, postures: { "posture:p": ["node:os == 'linux'"] } }, lineOf: () => 1 },
    tailnet: {
      users: USERS.map((loginName, index) => ({ loginName, role: index === 0 ? "admin" : "member" })),
      devices: identities.map((one, index) => device(index + 1, `d${index + 1}`, one)),
    },
  };
}

const ends = [
  ...Array.from({ length: DEVICES }, (_, index) => device(index + 1, `d${index + 1}`, {})),
  ...OUTSIDE.map((address) => ({ id: address, addresses: [address] })),
];
const paths = ends.flatMap((from) =>
  ends
    .filter((to) => to !== from)
    .flatMap((to) =>
      from.addresses.slice(0, to.addresses.length).map((src, family) => ({ from, to, src, dst: to.addresses[family] })),
    ),
);

/** The outside addresses that some device has a route to. */
function routedIn({ devices }) {
  const routes = devices.flatMap((one) => one.routes ?? []);
  return [routes.includes("10.0.0.0/24") ? OUTSIDE.slice(0, 2) : [], routes.includes("::/0") ? OUTSIDE[2] : []].flat();
}

/**
 * How much each single question is allowed: not at all, with a posture or a check, or outright. An address that only
 * the `other` side has a route to cannot be reached, and such a subnet cannot send.
 */
function levels({ policy, tailnet }, other) {
  const unrouted = routedIn(other.tailnet).filter((address) => !routedIn(tailnet).includes(address));
  const isCut = (from, to) => unrouted.includes(to.id) || (unrouted.includes(from.id) && from.id.startsWith("10."));
  const network = paths.flatMap((path) => PACKETS.map(([proto, port]) => ({ ...path, proto, port })));
  const ssh = paths.flatMap((path) => LOGINS.map((user) => ({ ...path, user })));
  return [
    ...checkAccess(policy, tailnet, network).map(({ allowed }, index) => {
      const { from, to, proto, port } = network[index];
      const level = isCut(from, to) ? 0 : [false, "unknown", true].indexOf(allowed);
      return { fact: `${from.id} ${to.id} ${proto}:${port}`, level };
    }),
    ...checkSsh(policy, tailnet, ssh).map(({ action }, index) => {
      const { from, to, user } = ssh[index];
      return { fact: `${from.id} ${to.id} ${user}`, level: ["deny", "check", "accept"].indexOf(action) };
    }),
  ];
}

/** Reads the accounts back from the words that a person is shown. */
function loginsIn(words, user) {
  const [, any, nonRoot, list = ""] =
    /^ssh as (any (non-root )?user)?(?: except )?(.*?)(?: \(check\))?$/.exec(words) ?? [];
  const listed = list.split(", ").map((name) => (name === "their own name" ? user.split("@")[0] : name));
  return LOGINS.filter((login) =>
    any ? !listed.includes(login) && !(nonRoot && login === "root") : listed.includes(login),
  );
}

function idsOf(member) {
  const { device: found, keys, spans } = partyOf(member);
  if (found || keys.length > 0) return found ? [found.id] : [];
  const value = (address) => address.split(".").reduce((sum, part) => sum * 256n + BigInt(part), 0n);
  return OUTSIDE.filter((address) => contains(spans, [value(address), value(address) + 1n]));
}

function isPair(from, to) {
  const families = (member) => partyOf(member).spans.map(isIpv6);
  return (from !== to || !partyOf(from).device) && families(from).some((one) => families(to).includes(one));
}

function expand(groups, cohorts, side) {
  const [facts, pairs] = [new Set(), new Set()];
  const everyone = cohorts.all.flatMap(({ members }) => members);
  for (const { kind, src, dst, rights, origin, witness } of groups) {
    for (const from of src.flatMap(({ members }) => members)) {
      const { user } = from[side];
      const targets = dst
        ? cohorts.within(dst).flatMap(({ members }) => members)
        : everyone.filter((to) => to[side].user === user);
      const things =
        kind === "ssh"
          ? loginsIn(origin.describe(rights, witness), user)
          : PACKETS.filter(([proto, port]) => contains(rights, packet(parseProtocol(proto), port))).map((one) =>
              one.join(":"),
            );
      for (const to of targets.filter((member) => isPair(from, member))) {
        pairs.add(`${everyone.indexOf(from)} ${everyone.indexOf(to)}`);
        for (const a of idsOf(from))
          for (const b of idsOf(to)) if (a !== b) things.forEach((thing) => facts.add(`${a} ${b} ${thing}`));
      }
    }
  }
  return { facts, pairs: pairs.size };
}

it("groups exactly the access that single checks of every pair find gained and lost", () => {
  let changes = 0;
  const property = fc.property(
    world,
    world,
    fc.subarray(["grants", "ssh", "groups", "identities"]),
    (first, second, changed) => {
      const [before, after] = [
        stateOf(first),
        stateOf({ ...first, ...Object.fromEntries(changed.map((key) => [key, second[key]])) }),
      ];
      if (!changed.includes("identities")) after.tailnet = before.tailnet;
      const answers = [levels(before, after), levels(after, before)];
      const sides = compileBoth(before, after);
      const cohorts = new Cohorts(sides);
      const { lost, gained } = diffAccess(before, after);
      for (const [side, { groups }] of compareAccess(sides, cohorts).entries()) {
        const expected = answers[side].filter(({ level }, index) => level > answers[1 - side][index].level);
        const { facts, pairs } = expand(groups, cohorts, side);
        expect(facts).toEqual(new Set(expected.map(({ fact }) => fact)));
        expect([lost, gained][side]).toMatchObject({ total: groups.length, pairs });
        changes += facts.size;
      }
    },
  );
  fc.assert(property, { seed: 6, numRuns: 40 });
  expect(changes).toBeGreaterThan(1000);
});
