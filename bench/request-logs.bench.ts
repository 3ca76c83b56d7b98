import { LogWriter } from "../src/gateway/log-writer.js";
import { connect } from "../test/support/agent.js";
import { TestInstance } from "../test/support/instance.js";
import { type Figure, timeInTurns } from "./figure.js";

/** Written by the gateway's own writer, in five files as by default, each large enough for its share. */
async function instanceWithLog(lines: number) {
  const instance = new TestInstance();
  const log = await LogWriter.open(instance.path("logs"), {
    mask: [],
    files: 6,
    fileMegabytes: (lines * 56) / 2 ** 20,
  });
  const rawHeaders = [
    "Host",
    "api.test",
    "User-Agent",
    "curl/8.5.0",
    "Authorization",
    "Bearer sk-test-0123456789abcdef",
  ];
  for (let line = 0; line < lines; line++) {
    const outcome = { status: line % 100 === 0 ? 502 : 200, latencyMs: 1.5, bytesUp: 0, bytesDown: 512 };
    log.add({ startedAt: Date.now(), method: "GET", host: "api.test", url: `/items/${line}`, rawHeaders, ...outcome });
  }
  log.flush();
  return { instance, lines, agent: await connect(instance) };
}

export default async function (): Promise<Figure[]> {
  const logs = [await instanceWithLog(10_000), await instanceWithLog(1_000_000)];
  const reading = (args, share) =>
    logs.map(({ agent, lines }) => async () => {
      const { items, total } = await agent.call("get_request_logs", args);
      if (items.length !== 20 || total !== lines * share)
        throw new Error(`${items.length} of ${total} from ${lines} lines`);
    });
  try {
    const [small, large] = await timeInTurns(reading({}, 1), 200);
    const [, filtered] = await timeInTurns(reading({ status: "5xx" }, 0.01), 3);
    return [
      { name: "get_request_logs, a million lines", value: large, unit: "ms" },
      { name: "  against 10,000 lines", value: large / small, unit: "×", target: { atMost: 1.5 } },
      { name: "with a filter, whose total takes a scan of the million lines", value: filtered, unit: "ms" },
    ];
  } finally {
    await Promise.all(logs.map(({ instance }) => instance.remove()));
  }
}
