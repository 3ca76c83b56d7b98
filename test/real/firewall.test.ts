import { expect, test } from "vitest";
import { connect } from "../support/agent.js";
import { newLaptop } from "../support/fleet-laptop.js";
import { newInstance } from "../support/instance.js";
import { ADDRESS, callsTo, differences, portOf } from "./firewall/calls.js";
import { firewallPrograms, startMachine } from "./firewall/machine.js";
import { PORTS, ruleSets } from "./firewall/rule-sets.js";
import { requireNamespaces } from "./support/namespace.js";
import { expectedServer } from "./support/servers.js";

const programs = await expectedServer("Firewall", async () => {
  await requireNamespaces();
  return firewallPrograms();
});

const SEED = Number(process.env.NETWRIGHT_FUZZ_SEED ?? 28);
const RULE_SETS = 200;

async function firewalled() {
  const instance = newInstance({ host: { firewall: true } });
  const machine = await startMachine(instance, programs, [
    ...PORTS.plain.map((port) => ["tcp", "0.0.0.0", port]),
    ...PORTS.dual.map((port) => ["tcp", "::", port]),
    ...PORTS.bound.map((port) => ["tcp", ADDRESS[4], port]),
    ...PORTS.udp.map((port) => ["udp", "0.0.0.0", port]),
    ["tcp", "127.0.0.1", 6379],
  ]);
  return { instance, machine, agent: await connect(instance) };
}

const CALLS = [
  ...callsTo("tcp", 4, [PORTS.plain, PORTS.dual, PORTS.bound, PORTS.forwarded].flat()),
  ...callsTo("tcp", 6, PORTS.dual),
  ...callsTo("udp", 4, PORTS.udp),
];

test.skipIf(!programs)(
  `over ${RULE_SETS} seeded rule sets, each row's verdict is the kernel's`,
  { timeout: 900_000 },
  async () => {
    const { machine, agent } = await firewalled();
    const counts = { open: 0, limited: 0, blocked: 0, unknown: 0 };
    let forwards = 0;
    for (const rules of ruleSets(SEED, RULE_SETS)) {
      await machine.load(rules);
      const [{ items, unknown }, quick] = await Promise.all([agent.call("exposure_map"), machine.call(CALLS, 80)]);
      expect(unknown).toEqual([]);
      // Silence means nothing on a busy machine until it has lasted.
      const answers = differences(items, CALLS, quick).length === 0 ? quick : await machine.call(CALLS, 3000);
      expect(differences(items, CALLS, answers), Object.values(rules).flat().join("\n")).toEqual([]);
      for (const { firewall } of items) counts[firewall]++;
      forwards += items.filter(({ hops }) => hops.includes("firewall")).length;
    }
    const total = Object.values(counts).reduce((sum, count) => sum + count);
    console.log(`${total} rows, of which ${forwards} are forwarded ports: ${JSON.stringify(counts)}`);
    expect(counts.unknown).toBeLessThanOrEqual(total / 10);
    expect(Math.min(counts.open, counts.limited, counts.blocked, forwards)).toBeGreaterThan(total / 20);
  },
);

test.skipIf(!programs)("a rule that the kernel does not act on lets nothing in, and keeps nothing out", async () => {
  const { machine, agent } = await firewalled();
  const verdicts = async () => {
    const { items } = await agent.call("exposure_map");
    return [16_379, 8000, 2201].map((port) => items.find(({ entry }) => portOf(entry) === port).firewall);
  };
  await machine.load({
    nft: `table ip forwards {
      chain nat { type nat hook prerouting priority dstnat; tcp dport 16379 dnat to 127.0.0.1:6379; tcp dport 8000 dnat to 172.17.0.2:80; }
    }`,
  });
  expect(await verdicts()).toEqual(["open", "open", "open"]);
  await machine.shell(`echo 0 > /proc/sys/net/ipv4/ip_forward; echo 0 > /proc/sys/net/ipv4/conf/eth0/route_localnet
    nft 'table ip asleep { flags dormant; chain input { type filter hook input priority 0; policy drop; }; }'`);
  const calls = [16_379, 8000, 2201].map((port) => ({ ...CALLS[0], port }));
  await expect.poll(() => machine.call(calls, 500)).toEqual([null, null, `${ADDRESS[4]} 2201`]);
  // This release of nft does not show that a table is dormant.
  expect(await verdicts()).toEqual(["blocked", "blocked", "unknown"]);
});

test.skipIf(!programs)(
  "fleet exposure --probe tells what reaches a host, and warns where the host is wrong",
  async () => {
    const instance = newInstance({ host: { firewall: true } });
    const ports = [2201, 2202, 2203, 2204, 2205];
    const machine = await startMachine(
      instance,
      programs,
      ports.map((port) => ["tcp", "0.0.0.0", port]),
    );
    const chain = "type filter hook input priority 0; tcp dport 2202 drop; tcp dport 2203 reject with tcp reset;";
    await machine.load({ nft: `table ip own { chain input { ${chain} }; }` });
    const { items } = await (await connect(instance)).call("exposure_map", { system: "host" });
    // The host is made to be wrong about two ports, as a router or a filter that it cannot read would make it.
    const mistakes = { 2204: { firewall: "blocked" }, 2205: { audience: "lan" } };
    const told = ports.map((port) => ({ ...items.find(({ entry }) => entry.endsWith(`:${port}`)), ...mistakes[port] }));

    const laptop = newLaptop();
    laptop.scripted("edge", { exposure_map: [{ items: told }] });
    laptop.host("edge.config", `hostname ${ADDRESS[4]}\n`);
    machine.moveOutside(laptop);
    const probed = (await laptop.fleet("exposure", "edge", "--probe")).items;
    expect(probed.map(({ firewall, probe }) => [firewall, probe.result, probe.warning])).toEqual([
      ["open", "answers", undefined],
      ["blocked", "silent", undefined],
      ["blocked", "refused", undefined],
      ["blocked", "answers", expect.stringContaining("read as blocking")],
      ["open", "answers", expect.stringContaining(`answers at the public address ${ADDRESS[4]}`)],
    ]);
  },
);
