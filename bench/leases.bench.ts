import { spawn } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { stringify as toToml } from "smol-toml";
import { connect } from "../test/support/agent.js";
import { TestInstance } from "../test/support/instance.js";
import { freePort } from "../test/support/network.js";
import { ownPorts } from "../test/support/own-ports.js";
import { type Figure, timeInTurns } from "./figure.js";

const IDLE_MS = 20_000;

const megabytesOf = (pid: number): number =>
  Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]) / 1024;

/** Of all its threads. */
const cpuMsOf = (pid: number): number =>
  readdirSync(`/proc/${pid}/task`).reduce(
    (sum, task) => sum + Number.parseInt(readFileSync(`/proc/${pid}/task/${task}/schedstat`, "utf8")) / 1e6,
    0,
  );

/** The leases are copies of one record, so that both sizes have the same routes and only the leases differ. */
async function withLeases(count: number, instance = new TestInstance()) {
  const agent = await connect(instance);
  const { changeId } = await agent.call("add_service", { host: "leased.test", port: 1, ttl: "1d" });
  for (const file of [`leases/${changeId}`, `timelines/${changeId}-0`]) {
    const record = instance.read(`state/${file}.json`);
    for (let index = 1; index < count; index++) {
      const copy = (text: string): string =>
        text.replaceAll(changeId, `c${index}`).replaceAll("leased.test", `leased${index}.test`);
      instance.write(copy(`state/${file}.json`), copy(record));
    }
  }
  await agent.call("add_service", { host: "api.test", port: 1 });
  return { instance, agent };
}

/** 100 routes lie behind a proxy that the write changes. `leased` of them have a lease, each with an end of its own. */
async function withChain(leased: number, others: number) {
  const [ports, target] = [await ownPorts(), await freePort()];
  const { httpPort } = ports.gateway;
  const instance = new TestInstance({ ...ports, frp: {}, guard: { allowTargets: [`localhost:${httpPort}`] } });
  const { agent } = await withLeases(others, instance);
  for (let index = 0; index < 100; index++) {
    const host = `app${index}.chain.test`;
    await agent.call("add_service", {
      host,
      port: target,
      ...(index < leased && index % 2 === 0 && { ttl: `${100 + index}h` }),
    });
    if (index < leased && index % 2 === 1)
      await agent.call("update_service", { host, timeout: "9s", ttl: `${100 + index}h` });
  }
  const proxy = { name: "all", type: "http", customDomains: ["*.chain.test"], localPort: httpPort, enabled: false };
  instance.write("frpc.toml", toToml({ serverAddr: "127.0.0.1", proxies: [proxy] }));
  return { instance, agent };
}

async function writesOnTheChain(): Promise<Figure[]> {
  const sizes = [await withChain(0, 10), await withChain(100, 900)];
  const openAndClose = async (agent) => {
    await agent.call("frp_proxy_enable", { name: "all", confirm: true });
    await agent.call("frp_proxy_disable", { name: "all", confirm: true });
  };
  const [few, many] = await timeInTurns(
    sizes.map(
      ({ agent }) =>
        () =>
          openAndClose(agent),
    ),
    20,
  );
  for (const { instance } of sizes) await instance.remove();
  return [
    { name: "a write with 1,000 open leases, 100 of them on its own chain", value: many / 2, unit: "ms" },
    { name: "  against 10, none on its chain", value: many / few, unit: "×", target: { atMost: 3 } },
  ];
}

async function idleKeeper(): Promise<Figure[]> {
  const { instance, agent } = await withLeases(10);
  await agent.client.close();
  const bare = spawn(process.execPath, ["-e", "setInterval(() => {}, 1000)"], { stdio: "ignore" });
  const pid = await instance.keeperPid();
  // V8 tidies its heap once, some seconds after a start.
  await sleep(15_000);
  const before = cpuMsOf(pid);
  await sleep(IDLE_MS);
  const [share, own, least] = [(cpuMsOf(pid) - before) / IDLE_MS, megabytesOf(pid), megabytesOf(bare.pid)];
  bare.kill();
  await instance.remove();
  return [
    { name: "an idle keeper's memory", value: own, unit: "MiB" },
    { name: "  against a bare Node process", value: own / least, unit: "×", target: { atMost: 1.6 } },
    { name: "an idle keeper's share of a core", value: 100 * share, unit: "%", target: { atMost: 0.1 } },
  ];
}

async function writes(): Promise<Figure[]> {
  const sizes = [await withLeases(10), await withLeases(1000)];
  // With a system in front of the gateway, each write looks for leases whose end would publish it.
  for (const { instance } of sizes) {
    instance.write("frpc.toml", 'serverAddr = "127.0.0.1"\n');
    instance.configure({ frp: {} });
  }
  const calls = {
    "a write": (agent, round) => agent.call("update_service", { host: "api.test", port: 2 + (round % 2) }),
    "a write with a ttl": (agent, round) => agent.call("add_service", { host: `t${round}.test`, port: 1, ttl: "1d" }),
  };
  const figures: Figure[] = [];
  for (const [name, call] of Object.entries(calls)) {
    const [few, many] = await timeInTurns(
      sizes.map(
        ({ agent }) =>
          (round) =>
            call(agent, round),
      ),
      40,
    );
    figures.push(
      { name: `${name} with 1,000 open leases`, value: many, unit: "ms" },
      { name: "  against 10", value: many / few, unit: "×", target: { atMost: 1.5 } },
    );
  }
  for (const { instance } of sizes) await instance.remove();
  return figures;
}

export default async function leases(): Promise<Figure[]> {
  return [...(await idleKeeper()), ...(await writes()), ...(await writesOnTheChain())];
}
