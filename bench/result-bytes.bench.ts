import { writeDeadRoutes } from "../test/exposure/dead-routes.js";
import { searchTasks } from "../test/server/search-tasks.js";
import { connect } from "../test/support/agent.js";
import { EVERY_DOMAIN } from "../test/support/every-domain.js";
import { TestInstance } from "../test/support/instance.js";
import type { Figure } from "./figure.js";

/** What the model is sent. These figures do not depend on the machine. */
export default async function resultBytes(): Promise<Figure[]> {
  const [withDead, withAll] = [new TestInstance({ frp: {} }), new TestInstance(EVERY_DOMAIN)];
  try {
    await writeDeadRoutes(withDead, 40);
    const map = await (await connect(withDead)).call("exposure_map");
    const mapBytes = Buffer.byteLength(JSON.stringify(map));
    const searcher = await connect(withAll, ["--profile", "compact", "--toolsets", "all"]);
    const { tasks, missed, bytes } = await searchTasks(searcher);
    return [
      { name: "the map of 40 rows with 40 dead backends", value: mapBytes, unit: "bytes", target: { atMost: 8000 } },
      { name: `tool_search, on average over ${tasks} tasks`, value: bytes, unit: "bytes", target: { atMost: 1800 } },
      { name: "  tasks whose tool it finds", value: tasks - missed.length, unit: "", target: { atLeast: 57 } },
    ];
  } finally {
    for (const instance of [withDead, withAll]) await instance.remove();
  }
}
