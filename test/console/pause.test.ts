import { expect, test } from "vitest";
import { tcpProxy } from "../tools/frp/setup.js";
import { startConsole } from "./support.js";

test("a person previews a pause, pauses and resumes, and the overview follows; a token cannot", async () => {
  const { instance, pair, withToken } = await startConsole({ frp: {} });
  instance.write("frpc.toml", `serverAddr = "127.0.0.1"\n${tcpProxy("demo", 3000, 6001)}`);
  const person = await pair();
  const state = async () => [(await person("overview")).json.pauses.length, (await person("live-map")).json.page.total];
  expect((await withToken()("pause", {})).status).toBe(403);
  expect((await person("preview-pause", {})).json.exposure.closed).toHaveLength(1);
  expect(await state()).toEqual([0, 1]);
  const { changeId } = (await person("pause", {})).json;
  expect(await state()).toEqual([1, 0]);
  await person("undo", { changeId, shown: (await person("preview-undo", { changeId })).json.shown });
  expect(await state()).toEqual([0, 1]);
});
