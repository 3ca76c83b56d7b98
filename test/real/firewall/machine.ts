// Three network namespaces: the machine with the firewall, the outside with its callers, and a container.

import { spawn } from "node:child_process";
import { mkdirSync, symlinkSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { BIN, type TestInstance } from "../../support/instance.js";
import { run } from "../support/cache.js";
import { startNamespace } from "../support/namespace.js";
import { debianPackage } from "../support/packages.js";
import { ADDRESS, type Call, CALLER, CALLERS, callFrom, OUTSIDE_ADDRESSES, SERVERS } from "./calls.js";
import type { RuleSet } from "./rule-sets.js";

export async function firewallPrograms() {
  const [nftables, iptables] = await Promise.all([
    debianPackage("nftables", "1.0.6"),
    debianPackage("iptables", "1.8.9"),
  ]);
  const libraries = [nftables, iptables].map(({ env }) => env.LD_LIBRARY_PATH);
  const extensions = libraries[1].split(delimiter).find((folder) => folder.includes("/usr/lib/"));
  return {
    version: `nftables ${nftables.version}, iptables ${iptables.version}`,
    multi: iptables.bin("xtables-nft-multi"),
    folders: [dirname(nftables.bin("nft")), dirname(iptables.bin("xtables-nft-multi"))],
    env: { LD_LIBRARY_PATH: libraries.join(delimiter), XTABLES_LIBDIR: join(extensions, "xtables") },
  };
}

const NO_RULES = ["filter", "mangle", "nat"]
  .map((table) => `*${table}\n${table === "filter" ? ":INPUT ACCEPT\n:FORWARD ACCEPT\n:OUTPUT ACCEPT\n" : ""}COMMIT\n`)
  .join("");

/** Moves the instance into the machine, where `sockets` listen. The container serves 172.17.0.2:80. */
export async function startMachine(
  instance: TestInstance,
  programs: Awaited<ReturnType<typeof firewallPrograms>>,
  sockets: [protocol: string, host: string, port: number][],
) {
  mkdirSync(instance.path("bin"));
  for (const name of ["iptables-save", "ip6tables-save"]) symlinkSync(programs.multi, instance.path("bin", name));
  const PATH = [instance.path("bin"), ...programs.folders, process.env.PATH].join(delimiter);
  const env = { ...programs.env, PATH, XTABLES_LOCKFILE: instance.path("xtables.lock") };
  Object.assign(instance.env, env, { NETWRIGHT_PROC: "/proc" });

  // A namespace that is made inside the first belongs to its root, who may then list the older iptables' tables.
  const outer = await startNamespace(instance.dir);
  instance.beforeRemoval(() => outer.stop());
  const hold = async () => {
    const script = "ip link set lo up && echo up && exec sleep 3600";
    const { pid } = await outer.start("unshare", ["--net", "sh", "-c", script], { ready: /up/ });
    // Root needs no namespace of users, within which the kernel takes only a few hundred rules at a time.
    const asRoot = process.getuid() === 0 ? [] : ["--user", "--preserve-credentials"];
    return { pid, enter: ["--target", String(pid), "--net", ...asRoot] };
  };
  const [machine, outside, container] = [await hold(), await hold(), await hold()];
  const shell = ({ enter }, script: string) =>
    run("nsenter", [...enter, "sh", "-ec", script], { env, cwd: instance.dir });
  const serve = ({ pid }, script: string, argument: string) =>
    outer.start("nsenter", ["--target", String(pid), "--net", process.execPath, "-e", script, argument], {
      ready: /up/,
    });

  // Neighbours are fixed, since most rule sets would drop the packets by which IPv6 finds them.
  await shell(
    machine,
    `ip link add eth0 address 02:00:00:00:00:07 type veth peer eth0 address 02:00:00:00:00:09 netns ${outside.pid}
    ip link add docker0 type veth peer eth0 netns ${container.pid}
    ip link set eth0 addrgenmode none; ip link set eth0 up; ip link set docker0 up
    ip address add ${ADDRESS[4]}/24 dev eth0; ip address add ${ADDRESS[6]}/64 dev eth0 nodad
    ip address add 172.17.0.1/16 dev docker0
    ip neighbour add ${CALLERS[6][0]} lladdr 02:00:00:00:00:09 dev eth0
    echo 1 > /proc/sys/net/ipv4/ip_forward; echo 1 > /proc/sys/net/ipv4/conf/eth0/route_localnet`,
  );
  await shell(
    outside,
    `ip link set eth0 up
    ${OUTSIDE_ADDRESSES}
    ip neighbour add ${ADDRESS[6]} lladdr 02:00:00:00:00:07 dev eth0`,
  );
  await shell(
    container,
    "ip link set eth0 up; ip address add 172.17.0.2/16 dev eth0; ip route add default via 172.17.0.1",
  );
  await shell(machine, `ip route add default via ${CALLERS[4][0]}; ip -6 route add default via ${CALLERS[6][0]}`);
  await serve(machine, SERVERS, JSON.stringify(sockets));
  await serve(container, SERVERS, JSON.stringify([["tcp", "0.0.0.0", 80]]));
  await serve(outside, CALLER, instance.path("caller.sock"));
  instance.start = (args) =>
    spawn("nsenter", [...machine.enter, process.execPath, BIN, ...args], { env: instance.env });

  let hasLegacy = false;
  return {
    shell: (script: string) => shell(machine, script),
    /** Has another instance run its commands outside. */
    moveOutside(laptop: TestInstance) {
      laptop.start = (args) =>
        spawn("nsenter", [...outside.enter, process.execPath, BIN, ...args], { env: laptop.env });
    },
    /** Replaces all of the machine's rules. */
    async load({ nft = "", iptables, legacy = hasLegacy ? [NO_RULES, NO_RULES] : undefined }: RuleSet) {
      hasLegacy = legacy !== undefined && legacy[0] !== NO_RULES;
      instance.write("rules.nft", `flush ruleset\n${nft}\n`);
      const restores = Object.entries({ nft: iptables, legacy }).flatMap(([kind, texts = []]) =>
        texts.map((text, index) => {
          instance.write(`${kind}-${index}.rules`, text);
          return `${["iptables", "ip6tables"][index]}-${kind}-restore ${kind}-${index}.rules`;
        }),
      );
      await shell(machine, ["nft -f rules.nft", ...restores].join("\n"));
    },
    call: (calls: Call[], ms: number) => callFrom(instance.path("caller.sock"), calls, ms),
  };
}
