import { connect } from "../test/support/agent.js";
import type { TestInstance } from "../test/support/instance.js";
import { type Figure, timeInTurns } from "./figure.js";

const ROUNDS = 7;

interface Growth {
  /** What there is more of: "containers". */
  things: string;
  count: number;
  machineWith: (count: number) => Promise<TestInstance>;
  /** Whether a page of the map is that of such a machine. */
  isRight: (page, count: number) => boolean;
}

/** How much longer the map takes on a machine with `count` things than on one with a tenth of them. */
export async function mapGrowth({ things, count, machineWith, isRight }: Growth): Promise<Figure[]> {
  const counts = [count / 10, count];
  const instances: TestInstance[] = [];
  try {
    for (const each of counts) instances.push(await machineWith(each));
    const agents = await Promise.all(instances.map((instance) => connect(instance)));
    const tasks = agents.map((agent, index) => async () => {
      const page = await agent.call("exposure_map");
      if (!isRight(page, counts[index])) throw new Error(`The map has ${page.total} rows.`);
    });
    const [small, large] = await timeInTurns(tasks, ROUNDS);
    const [few, many] = counts.map((each) => each.toLocaleString("en-US"));
    return [
      { name: `exposure_map with ${many} ${things}`, value: large, unit: "ms" },
      { name: `  against ${few}`, value: large / small, unit: "times", target: { atMost: 12 } },
    ];
  } finally {
    for (const instance of instances) await instance.remove();
  }
}
