import { createInterface } from "node:readline";
import { expect, test } from "vitest";
import { newInstance } from "../support/instance.js";

// In the 2026 revision each request stands alone. The SDK's client never sends these, so they are written out.

const VERSION = "2026-07-28";

function rawClient(instance) {
  const command = instance.start(["mcp"]);
  const lines = createInterface(command.stdout)[Symbol.asyncIterator]();
  let id = 0;
  return async (method: string, params = {}, version = VERSION) => {
    const _meta = {
      "io.modelcontextprotocol/protocolVersion": version,
      "io.modelcontextprotocol/clientInfo": { name: "test-agent", version: "1" },
      "io.modelcontextprotocol/clientCapabilities": { elicitation: { form: {} } },
    };
    command.stdin.write(`${JSON.stringify({ jsonrpc: "2.0", id: ++id, method, params: { ...params, _meta } })}\n`);
    return JSON.parse((await lines.next()).value);
  };
}

test("a later request in an unknown version is refused as a first one is", async () => {
  const instance = newInstance();
  const { error: ofFirst } = await rawClient(instance)("tools/list", {}, "2099-01-01");
  expect(ofFirst.data).toEqual({ supported: [VERSION], requested: "2099-01-01" });
  const send = rawClient(instance);
  expect((await send("server/discover")).result.supportedVersions).toEqual([VERSION]);
  expect((await send("tools/list")).result.tools).not.toEqual([]);
  expect((await send("tools/list", {}, "2099-01-01")).error).toEqual(ofFirst);
  expect((await send("tools/list")).result.tools).not.toEqual([]);
});

test("an approval's state counts only with its own call, and a retry without an answer is asked again", async () => {
  const instance = newInstance({ guard: { approval: "human" } });
  instance.write("services.yaml", "services: [{ host: a.test, paths: [{ target: 3000 }] }]\n");
  const send = rawClient(instance);
  const call = { name: "remove_service", arguments: { host: "a.test", confirm: true } };
  const { result: prompt } = await send("tools/call", call);
  const { requestState } = prompt;
  const inputResponses = { approval: { action: "accept", content: { approve: true } } };
  const answerTo = async (params) =>
    JSON.parse((await send("tools/call", { ...params, requestState, inputResponses })).result.content[0].text);

  for (const other of [{ name: "list_services" }, { ...call, arguments: { host: "b.test", confirm: true } }])
    expect((await answerTo(other)).error.code).toBe("invalid_input");
  expect((await send("tools/call", { ...call, requestState })).result).toEqual(prompt);
  expect(instance.read("services.yaml")).toContain("a.test");

  expect(await answerTo({ ...call, arguments: { confirm: true, host: "a.test" } })).toMatchObject({ applied: true });
  expect((await answerTo(call)).error.code).toBe("conflict");
});
