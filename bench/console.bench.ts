import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { apiOf } from "../test/console/support.js";
import { startFrp } from "../test/fakes/frp.js";
import { TestInstance } from "../test/support/instance.js";
import { listen } from "../test/support/network.js";
import { serve } from "../test/support/serve.js";
import type { Figure } from "./figure.js";

const ROWS = 1000;
/** Long enough for the readings that nothing prompts. */
const SECONDS = 120;
const POLL_MS = 2000;

/** User and system time, from Linux's ticks of 10 ms. */
function cpuMsOf(pid: number) {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ");
  return (Number(fields[11]) + Number(fields[12])) * 10;
}

/** Sends what a page that shows the map sends, while nothing changes. */
export default async function idleConsole(): Promise<Figure[]> {
  const instance = new TestInstance({ frp: { config: "frpc.toml" } });
  const backend = await listen();
  const proxy = (_, index) =>
    `[[proxies]]\nname = "p${index}"\ntype = "tcp"\nlocalPort = ${backend.port}\nremotePort = ${10_000 + index}\n`;
  await startFrp(instance, Array.from({ length: ROWS }, proxy).join(""));
  const server = await serve(instance);
  const { code } = JSON.parse((await instance.cli("console", "--json")).stdout);
  const { session } = (await apiOf(server.url)("pair", { code })).json;
  const page = apiOf(server.url, { authorization: `Console ${session}` });
  await page("live-map");
  const { digest, page: map } = (await page("live-map?fresh=true")).json;
  if (map.total !== ROWS) throw new Error(`The map has ${map.total} rows.`);

  const [cpuBefore, start] = [cpuMsOf(server.child.pid), performance.now()];
  while (performance.now() - start < SECONDS * 1000) {
    await page("overview");
    await page(`live-map?have=${digest}`);
    await sleep(POLL_MS);
  }
  const value = (100 * (cpuMsOf(server.child.pid) - cpuBefore)) / (performance.now() - start);
  await backend.close();
  await instance.remove();
  return [{ name: "an idle page with 1,000 rows, of one core", value, unit: "%", target: { atMost: 1 } }];
}
