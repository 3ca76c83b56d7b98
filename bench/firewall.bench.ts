import { firewallPrograms, startMachine } from "../test/real/firewall/machine.js";
import type { RuleSet } from "../test/real/firewall/rule-sets.js";
import { connect } from "../test/support/agent.js";
import { TestInstance } from "../test/support/instance.js";
import { type Figure, timeInTurns } from "./figure.js";

const ROUNDS = 5;
const SOCKETS = 50;

/** Of every ten rules, five ban an address, four open a port to one, and one forwards a port. */
function rulesOf(count: number) {
  const address = (index: number) => `198.${18 + (index >> 15)}.${(index >> 7) & 255}.${(index & 127) * 2}`;
  const times = (share: number) =>
    Array.from({ length: count * share }, (_, index) => ({ from: address(index), port: 1000 + index }));
  return {
    bans: times(0.5).map(({ from }) => from.replace("198", "100")),
    allowed: times(0.4),
    forwarded: times(0.1).map(({ port }) => port + 20_000),
  };
}

const LANGUAGES: Record<string, (rules: ReturnType<typeof rulesOf>) => RuleSet> = {
  nftables: ({ bans, allowed, forwarded }) => ({
    nft: [
      "table ip large {\nchain input {\ntype filter hook input priority 0; policy drop; ct state established accept",
      bans.map((from) => `ip saddr ${from} drop`),
      allowed.map(({ from, port }) => `ip saddr ${from} tcp dport ${port} accept`),
      "}\nchain nat {\ntype nat hook prerouting priority dstnat;",
      forwarded.map((port) => `udp dport ${port} dnat to 172.17.0.2:${port + 10_000}`),
      "}\n}",
    ]
      .flat()
      .join("\n"),
  }),
  iptables: ({ bans, allowed, forwarded }) => ({
    iptables: [
      [
        "*filter\n:INPUT DROP\n-A INPUT -m conntrack --ctstate ESTABLISHED -j ACCEPT",
        bans.map((from) => `-A INPUT -s ${from} -j DROP`),
        allowed.map(({ from, port }) => `-A INPUT -s ${from} -p tcp --dport ${port} -j ACCEPT`),
        "COMMIT\n*nat",
        forwarded.map((port) => `-A PREROUTING -p udp --dport ${port} -j DNAT --to 172.17.0.2:${port + 10_000}`),
        "COMMIT\n",
      ]
        .flat()
        .join("\n"),
      "",
    ],
  }),
};

/** Real rules in a network namespace, so the time includes that of nft and iptables-save. Loading this many needs root. */
export default async function firewall(): Promise<Figure[]> {
  const programs = await firewallPrograms();
  const counts = [1000, 10_000, 30_000];
  const instances = counts.map(() => new TestInstance({ host: { firewall: true } }));
  const sockets = Array.from({ length: SOCKETS }, (_, index) => ["tcp", "0.0.0.0", 1000 + index]);
  try {
    const machines = await Promise.all(instances.map((instance) => startMachine(instance, programs, sockets)));
    const agents = await Promise.all(instances.map((instance) => connect(instance)));
    const tasks = counts.map((count, index) => async () => {
      const { total, items, unknown } = await agents[index].call("exposure_map");
      const [rows, verdict] = count > 20_000 ? [SOCKETS, "unknown"] : [SOCKETS + count / 10, "limited"];
      if (total !== rows || items[0].firewall !== verdict)
        throw new Error(`The map has ${total} rows. ${JSON.stringify(unknown)}`);
    });
    const figures: Figure[] = [];
    for (const [language, write] of Object.entries(LANGUAGES)) {
      for (const [index, machine] of machines.entries()) await machine.load(write(rulesOf(counts[index])));
      const [small, large, refused] = await timeInTurns(tasks, ROUNDS);
      figures.push(
        { name: `exposure_map with 10,000 rules of ${language}`, value: large, unit: "ms" },
        { name: "  against 1,000", value: large / small, unit: "times", target: { atMost: 12 } },
        {
          name: "  30,000, which is past the limit, against 10,000",
          value: refused / large,
          unit: "times",
          target: { atMost: 3 },
        },
      );
    }
    return figures;
  } finally {
    for (const instance of instances) await instance.remove();
  }
}
