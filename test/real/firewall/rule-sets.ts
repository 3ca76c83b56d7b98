// Random firewalls. Each rule is drawn once, in both languages.

import fc from "fast-check";

/** A piece of a rule, for nft and for iptables. Null where that language is not asked for it. */
type Piece = [nft: string | null, iptables: string | null];

export const PORTS = { plain: [2201, 5432, 8080], dual: [8443], bound: [7000], udp: [5353], forwarded: [16_379, 8000] };

const one = <T>(...values: T[]) => fc.constantFrom(...values);
const piece = (...pieces: Piece[]) => one<Piece>(...pieces);
const NOTHING: Piece = ["", ""];
const sometimes = (oneIn: number, drawn: fc.Arbitrary<Piece>) =>
  fc.oneof({ weight: oneIn - 1, arbitrary: fc.constant(NOTHING) }, { weight: 1, arbitrary: drawn });

const port = one(...PORTS.plain, ...PORTS.dual, ...PORTS.bound, ...PORTS.forwarded, 80, 6379);
const ports = fc.oneof(
  { weight: 5, arbitrary: port.map((own): Piece => [`tcp dport ${own}`, `-p tcp --dport ${own}`]) },
  fc
    .uniqueArray(port, { minLength: 2, maxLength: 4 })
    .map((own): Piece => [`tcp dport { ${own.join()} }`, `-p tcp -m multiport --dports ${own.join()}`]),
  port.map((own): Piece => [`tcp dport != ${own}`, `-p tcp ! --dport ${own}`]),
  piece(
    ["tcp dport 5000-8100", "-p tcp --dport 5000:8100"],
    ["tcp dport < 6000", "-p tcp --dport 0:5999"],
    ["tcp dport @web", null],
    ["udp dport 5353", "-p udp --dport 5353"],
    ["meta l4proto { tcp, udp } th dport 5000-5500", null],
    ["meta l4proto tcp", "-p tcp"],
    ["icmp type echo-request", "-p icmp"],
    ["tcp flags & (fin|syn|rst|ack) == syn", "-p tcp --syn"],
    ["tcp flags & (fin|syn|rst|ack) != syn ct state new", "-p tcp ! --syn -m state --state NEW"],
    ["ip saddr . tcp dport @pairs", null],
    ["meta l4proto tcp ct original proto-dst 8000", "-p tcp -m conntrack --ctorigdstport 8000"],
  ),
);

// The test has a caller in each of these networks, and one in none of them.
const addresses = fc.oneof(
  one("203.0.113.0/24", "198.51.100.9", "10.0.0.0/8", "192.168.0.0/16").chain((own) =>
    piece(
      [`ip saddr ${own}`, `-4 -s ${own}`],
      [`ip saddr ${own}`, `-4 -s ${own}`],
      [`ip saddr != ${own}`, `-4 ! -s ${own}`],
    ),
  ),
  piece(
    ["ip saddr @office", null],
    ["ip saddr 10.0.0.0-10.255.255.255", "-4 -m iprange --src-range 10.0.0.0-10.255.255.255"],
    ["ip6 saddr 2001:db8:5::/48", "-6 -s 2001:db8:5::/48"],
    ["ip daddr 203.0.113.7", "-4 -d 203.0.113.7"],
    ["ip daddr 127.0.0.0/8", "-4 -d 127.0.0.0/8"],
    ["ip daddr 172.17.0.0/16", "-4 -d 172.17.0.0/16"],
    ["meta nfproto ipv6", "-6"],
  ),
);

const extras = piece(
  ["iifname eth0", "-i eth0"],
  ['iifname "eth*"', "-i eth+"],
  ["iif lo", "-i lo"],
  ["iifname != docker0", "! -i docker0"],
  ["ct state new", "-m conntrack --ctstate NEW"],
  ["ct state invalid", "-m conntrack --ctstate INVALID"],
  ["ct state != established", "-m conntrack ! --ctstate ESTABLISHED"],
  ["ct status dnat", "-m conntrack --ctstate DNAT"],
  ["fib daddr type local", "-m addrtype --dst-type LOCAL"],
  ["limit rate 5000/second burst 5000 packets", "-m limit --limit 5000/second --limit-burst 5000"],
  ["ct count over 5000", "-m connlimit --connlimit-above 5000"],
  ["meta mark 7", "-m mark --mark 7"],
  ["meta pkttype broadcast", "-m pkttype --pkt-type broadcast"],
  ["counter", '-m comment --comment "not -j ACCEPT"'],
  ["add @seen { ip saddr limit rate 5000/second burst 5000 packets }", "-m recent --set --name -j"],
  // netwright does not evaluate this one.
  ["meta length < 1000", "-m length --length 0:999"],
);

function actions(chains: string[]) {
  const jumps = chains.flatMap((name): Piece[] => [
    [`jump ${name}`, `-j ${name}`],
    [`goto ${name}`, `-g ${name}`],
  ]);
  return fc.oneof(
    { weight: 4, arbitrary: piece(["accept", "-j ACCEPT"]) },
    { weight: 3, arbitrary: piece(["drop", "-j DROP"], ["reject", "-j REJECT"]) },
    {
      weight: 3,
      arbitrary: piece(
        ...jumps,
        ["return", "-j RETURN"],
        ["counter", ""],
        ["tcp dport vmap { 2201 : accept, 8080 : drop }", null],
      ),
    },
  );
}

const rules = (action: fc.Arbitrary<Piece>, maxLength: number) =>
  fc.array(
    fc.tuple(
      sometimes(2, addresses),
      fc.oneof({ weight: 5, arbitrary: ports }, fc.constant(NOTHING)),
      sometimes(3, extras),
      action,
    ),
    { maxLength, size: "max" },
  );

const ESTABLISHED: Piece = [
  "ct state established,related accept",
  "-m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT",
];

const translation = fc.tuple(
  sometimes(
    5,
    piece(
      ["ip saddr 10.0.0.0/8", "-s 10.0.0.0/8"],
      ["iifname eth0", "-i eth0"],
      ["ip daddr 203.0.113.7", "-d 203.0.113.7"],
    ),
  ),
  one(...PORTS.forwarded, ...PORTS.forwarded, 5432).map((own): Piece => [
    `meta nfproto ipv4 tcp dport ${own}`,
    `-4 -p tcp --dport ${own}`,
  ]),
  piece(
    ["dnat ip to 127.0.0.1:6379", "-j DNAT --to-destination 127.0.0.1:6379"],
    ["dnat ip to 172.17.0.2:80", "-j DNAT --to-destination 172.17.0.2:80"],
    ["redirect to :8080", "-j REDIRECT --to-ports 8080"],
    ["dnat ip to tcp dport map { 8000 : 172.17.0.2 . 80, 16379 : 127.0.0.1 . 6379 }", null],
    ["return", "-j RETURN"],
  ),
);

const base = (maxLength: number, policies: string[], first: Piece[][] = []) =>
  fc
    .record({
      policy: one(...policies),
      stateful: one(true, true, true, false),
      own: rules(actions(["one", "two"]), maxLength),
    })
    .map(({ policy, stateful, own }) => ({ policy, rules: [...first, ...(stateful ? [[ESTABLISHED]] : []), ...own] }));

const firewall = fc.record({
  input: base(8, ["accept", "drop"]),
  forward: base(3, ["accept", "accept", "drop"]),
  // netwright counts a UDP packet as arrived even if no answer gets out, and the test needs the answer.
  output: base(0, ["accept", "accept", "drop"], [[["meta l4proto udp accept", "-p udp -j ACCEPT"]]]),
  one: rules(actions(["two"]), 4),
  two: rules(actions([]), 3),
  early: fc.array(
    fc.tuple(
      sometimes(2, addresses),
      port.map((own): Piece => [`tcp dport ${own}`, `-p tcp --dport ${own}`]),
      piece(["drop", "-j DROP"], ["meta mark set 7", "-j MARK --set-mark 7"]),
    ),
    { maxLength: 1 },
  ),
  nat: fc.array(translation, { maxLength: 3 }),
});

type Firewall = typeof firewall extends fc.Arbitrary<infer T> ? T : never;

function lines(drawn: Piece[][], language: 0 | 1): string[] {
  const texts = drawn.map((rule) => rule.map((own) => own[language]));
  return texts.filter((rule) => !rule.includes(null)).map((rule) => rule.filter(Boolean).join(" "));
}

/** nft refuses a rule that asks for two protocols at once. */
const isPossible = (rule: string) =>
  !(/ip6|ipv6/.test(rule) && /\bip |icmp/.test(rule)) && !(/udp|icmp|th dport/.test(rule) && rule.includes("vmap"));

function nftText({ input, forward, output, early, nat, ...own }: Firewall): string {
  const chain = (name: string, drawn: Piece[][], head = "") =>
    `chain ${name} {\n${[head, ...lines(drawn, 0).filter(isPossible)].join("\n")}\n}`;
  const filters = Object.entries({ input, forward, output }).map(([hook, { policy, rules: drawn }]) =>
    chain(hook, drawn, `type filter hook ${hook} priority 0; policy ${policy};`),
  );
  return `table inet drawn {
    set web { type inet_service; flags interval; elements = { 80, 8000-8500 } }
    set seen { type ipv4_addr; flags dynamic; }
    set office { type ipv4_addr; flags interval; elements = { 10.0.0.0/8, 198.51.100.9 } }
    set pairs { type ipv4_addr . inet_service; flags interval; elements = { 10.0.0.0/8 . 5432, 198.51.100.9 . 2201 } }
    ${[chain("two", own.two), chain("one", own.one), ...filters].join("\n")}
    ${chain("early", early, "type filter hook prerouting priority mangle;")}
    ${chain("nat", nat, "type nat hook prerouting priority dstnat;")}
  }`;
}

function iptablesText({ input, forward, output, early, nat, ...own }: Firewall, family: 4 | 6): string {
  const chain = (name: string, drawn: Piece[][]) =>
    lines(drawn, 1)
      .filter((rule) => !rule.split(" ").includes(family === 4 ? "-6" : "-4"))
      .map((rule) => `-A ${name} ${rule.replaceAll(/(^| )-[46](?= |$)/g, "")}`);
  const bases = Object.entries({ INPUT: input, FORWARD: forward, OUTPUT: output });
  return [
    ["*filter", ...bases.map(([name, { policy }]) => `:${name} ${policy.toUpperCase()}`), ":one -", ":two -"],
    [
      ...bases.flatMap(([name, { rules: drawn }]) => chain(name, drawn)),
      ...chain("one", own.one),
      ...chain("two", own.two),
    ],
    ["COMMIT", "*mangle", ...chain("PREROUTING", early), "COMMIT", "*nat", ...chain("PREROUTING", nat), "COMMIT", ""],
  ]
    .flat()
    .join("\n");
}

export interface RuleSet {
  nft?: string;
  /** For IPv4 and for IPv6. */
  iptables?: [string, string];
  legacy?: [string, string];
}

/** In turn: nftables, iptables, nftables, the older iptables, and two of them at once. */
export function ruleSets(seed: number, count: number): RuleSet[] {
  return fc.sample(fc.noBias(fc.tuple(firewall, firewall)), { seed, numRuns: count }).map(([first, second], index) => {
    const saved: [string, string] = [iptablesText(first, 4), iptablesText(first, 6)];
    // Which of two programs translates first depends on which was loaded first.
    const beside = nftText({ ...second, nat: [] });
    const kinds = [{ nft: nftText(first) }, { iptables: saved }, { nft: nftText(first) }, { legacy: saved }];
    return [...kinds, { iptables: saved, nft: beside }][index % 5];
  });
}
