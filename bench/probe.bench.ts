import { setTimeout as sleep } from "node:timers/promises";
import { stringify } from "yaml";
import { appendLines } from "../src/exposure/history/log.js";
import { TIMEOUT_MS } from "../src/exposure/probe/request.js";
import { openInstance } from "../src/instance/instance.js";
import { connect } from "../test/support/agent.js";
import { FREE_PORTS, startGateway } from "../test/support/gateway.js";
import { TestInstance } from "../test/support/instance.js";
import { listen } from "../test/support/network.js";
import { type Figure, timeInTurns } from "./figure.js";

const ENTRIES = 1000;

/** One round of `watch`, and a lease that ends while that round waits for the entries that hang. */
async function round(): Promise<Figure[]> {
  let asked = 0;
  const backend = await listen(({ headers }, response) => {
    asked++;
    if (!/0\.test/.test(headers.host)) response.end();
  });
  const instance = new TestInstance({ gateway: FREE_PORTS });
  const services = Array.from({ length: ENTRIES }, (_, index) => ({
    host: `s${index}.test`,
    paths: [{ target: backend.port }],
  }));
  instance.write("services.yaml", stringify({ services }));
  const { agent } = await startGateway(instance);
  const until = async (isSo: () => unknown) => {
    while (!isSo()) await sleep(20);
    return Date.now();
  };
  async function latenessOf(host: string, meanwhile?: () => unknown) {
    const { expiresAt } = await agent.call("add_service", { host, port: backend.port, ttl: "4s" });
    await meanwhile?.();
    return (await until(() => !instance.read("services.yaml").includes(host))) - Date.parse(expiresAt);
  }
  const alone = await latenessOf("alone.test");
  const during = await latenessOf("during.test", () =>
    instance.configure({ gateway: FREE_PORTS, probe: {}, watch: "1h" }),
  );
  const watched = () => JSON.parse(instance.read("state/watch/last.json"));
  const end = await until(() => watched().round > watched().at);
  const took = end - watched().at;
  await instance.remove();
  await backend.close();
  if (asked < ENTRIES) throw new Error(`Only ${asked} entries were probed.`);
  return [
    {
      name: "a round over 1,000 entries, 100 of which hang, against one time-out",
      value: took / TIMEOUT_MS,
      unit: "×",
      target: { atMost: 10 },
    },
    { name: "a lease's end is late by, with no round", value: alone, unit: "ms" },
    { name: "a lease's end is late by, during the round", value: during, unit: "ms" },
    {
      name: "the difference, against one time-out",
      value: (during - alone) / TIMEOUT_MS,
      unit: "×",
      target: { atMost: 0.2 },
    },
  ];
}

/** Events of 100 entries, spread over 80 days. The entry "rare" has only the first. */
async function withHistory(events: number) {
  const instance = new TestInstance();
  const opened = await openInstance(instance.dir, {}, ["discovery"]);
  const [start, batches] = [Date.now() - 80 * 86_400_000, events / 250];
  for (let batch = 0; batch < batches; batch++) {
    const write = (_state, add) => {
      add({ watch: "round" });
      for (let index = 0; index < 250; index++) {
        const entry = batch + index === 0 ? "https://rare.test" : `https://s${index % 100}.test`;
        const row = {
          system: "proxy",
          audience: "local",
          entry,
          hops: [],
          target: "localhost:1",
          protection: "none",
          ports: [],
        };
        const health = index % 3 === 0 ? "down" : "up";
        add(
          batch === 0
            ? { key: entry, entry, rows: [row], event: "opened" }
            : { key: entry, entry, health, event: health },
        );
      }
    };
    await appendLines(opened, write, () => Math.round(start + (batch / batches) * 80 * 86_400_000));
  }
  const agent = await connect(instance);
  const { total } = await agent.call("exposure_history");
  if (total !== events) throw new Error(`The history has ${total} events, and not ${events}.`);
  return { instance, agent };
}

async function history(): Promise<Figure[]> {
  const sizes = [await withHistory(10_000), await withHistory(1_000_000)];
  const queries = {
    "the newest events": ["exposure_history", {}],
    "one entry's last month": ["exposure_history", { entry: "https://s7.test", since: "30d" }],
    "an entry with one old event": ["exposure_history", { entry: "rare" }],
    "a past map": ["exposure_map", { at: "40d" }],
  };
  const figures: Figure[] = [];
  for (const [name, [tool, args]] of Object.entries(queries)) {
    const [small, large] = await timeInTurns(
      sizes.map(
        ({ agent }) =>
          () =>
            agent.call(tool, args),
      ),
      31,
    );
    figures.push(
      { name: `${name}, of 1,000,000 events`, value: large, unit: "ms" },
      { name: `${name}, against 10,000`, value: large / small, unit: "×", target: { atMost: 2 } },
    );
  }
  for (const { instance } of sizes) await instance.remove();
  return figures;
}

export default async function probe(): Promise<Figure[]> {
  return [...(await round()), ...(await history())];
}
