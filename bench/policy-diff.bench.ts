import { type AccessState, type Tailnet, diffAccess } from "../src/systems/tailscale/policy/index.js";
import { type Figure, timeInTurns } from "./figure.js";

const RULES = 500;
const RUNS = 5;

/** Seeded, so that every run measures the same tailnet. */
function picker(seed: number): (count: number) => number {
  let state = seed;
  return (count) => {
    state = (state * 48_271) % 2_147_483_647;
    return state % count;
  };
}

const user = (index: number): string => `user${index}@example.com`;
const ipv4 = (index: number): string => `100.80.${index >> 8}.${index & 255}`;
const times = <T>(count: number, make: (index: number) => T): T[] =>
  Array.from({ length: count }, (_, index) => make(index));

/** Three in five devices belong to users, who are in one to three groups; the rest have one or two tags. */
function company(size: number) {
  const pick = picker(size);
  const [users, groups, tags, subnets] = [size * 0.3, size / 50, size / 25, size / 200];
  const group = (): string => `group:team${pick(groups)}`;
  const tag = (): string => `tag:service${pick(tags)}`;
  const members: Record<string, string[]> = Object.fromEntries(times(groups, (index) => [`group:team${index}`, []]));
  times(users, (index) => new Set(times(1 + pick(3), group)).forEach((name) => members[name]?.push(user(index))));
  const tailnet: Tailnet = {
    users: times(users, (index) => ({ loginName: user(index), role: index % 100 === 0 ? "admin" : "member" })),
    devices: times(size, (index) => ({
      id: `n${index}`,
      name: `device${index}.example.ts.net`,
      addresses: [ipv4(index), `fd7a:115c:a1e0::${(index + 1).toString(16)}`],
      ...(index % 5 < 3 ? { user: user(pick(users)) } : { tags: [...new Set(times(1 + Number(pick(4) === 0), tag))] }),
      routes: index % 200 === 4 ? [`10.${Math.floor(index / 200)}.0.0/16`] : [],
    })),
  };
  const source = (): string => [group, group, group, tag, tag, () => user(pick(users))][pick(6)]?.() ?? "*";
  const target = (): string =>
    [() => `10.${pick(subnets)}.${pick(4)}.0/24`, () => ipv4(pick(size))][pick(12)]?.() ?? tag();
  const port = (): string =>
    ["tcp:22", "tcp:443", "tcp:5432", "udp:53", "8000-8100", "*"][pick(7)] ?? `tcp:${1024 + pick(9000)}`;
  const grant = () => ({
    src: times(1 + pick(2), source),
    dst: times(1 + pick(3), target),
    ip: times(1 + pick(2), port),
  });
  const ssh = [
    { action: "check", src: ["autogroup:member"], dst: ["autogroup:self"], users: ["root", "autogroup:nonroot"] },
    ...times(49, () => ({
      action: pick(3) ? "accept" : "check",
      src: [group()],
      dst: [tag()],
      users: [pick(2) ? "root" : "deploy"],
    })),
  ];
  const grants = [
    { src: ["autogroup:admin"], dst: ["*"], ip: ["*"] },
    { src: ["autogroup:member"], dst: ["autogroup:self", "autogroup:internet"], ip: ["*"] },
    { src: ["*"], dst: [tag()], ip: ["53"] },
    { src: [tag()], dst: ["autogroup:tagged"], ip: ["tcp:9100"] },
  ];
  grants.push(...times(RULES - ssh.length - grants.length, grant));
  const tagOwners = Object.fromEntries(times(tags, (index) => [`tag:service${index}`, ["autogroup:admin"]]));
  const state = (rules: object): AccessState => ({
    policy: { data: { groups: members, tagOwners, ssh, ...rules }, lineOf: () => 1 },
    tailnet,
  });
  const current = state({ grants });
  return {
    "10 rules edited": [current, state({ grants: grants.map((rule, index) => (index % 45 === 44 ? grant() : rule)) })],
    "every grant replaced": [current, state({ grants: grants.map(grant) })],
    "allow-all replaced": [state({}), current],
  } as const;
}

function diff([before, after]: readonly [AccessState, AccessState]): void {
  const { gained, lost } = diffAccess(before, after);
  if (gained.total + lost.total === 0) throw new Error("The policies were meant to differ.");
}

export default async function policyDiff(): Promise<Figure[]> {
  const [small, large] = [company(1000), company(10_000)];
  const figures: Figure[] = [];
  for (const change of ["10 rules edited", "every grant replaced", "allow-all replaced"] as const) {
    const [atSmall, atLarge] = await timeInTurns([() => diff(small[change]), () => diff(large[change])], RUNS);
    const name = `diff of ${RULES} rules, ${change}`;
    figures.push(
      { name: `${name}: 1,000 devices`, value: atSmall, unit: "ms" },
      { name: `${name}: 10,000 devices`, value: atLarge, unit: "ms", target: { atMost: 2000 } },
      { name: `${name}: 10,000 against 1,000`, value: atLarge / atSmall, unit: "×", target: { atMost: 12 } },
    );
  }
  return figures;
}
