import { createInterface } from "node:readline";
import { expect, test } from "vitest";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";

// In the 2026 revision each request stands alone. The SDK's client never sends these, so they are written out.

const port = await heldPort();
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
  const instance = newInstance({ guard: { approval: "human" }, frp: {} });
  instance.write("frpc.toml", 'serverAddr = "frp.example.com"\n');
  const send = rawClient(instance);
  const shop = { name: "shop", type: "tcp", localPort: port, remotePort: 7001, confirm: true };
  const call = { name: "frp_proxy_add", arguments: shop };
  const { result: prompt } = await send("tools/call", call);
  expect(prompt).toMatchObject({ resultType: "input_required" });
  const { requestState } = prompt;
  const inputResponses = { approval: { action: "accept", content: { approve: true } } };
  const answerTo = async (params) =>
    JSON.parse((await send("tools/call", { ...params, requestState, inputResponses })).result.content[0].text);

  for (const other of [{ name: "list_services" }, { ...call, arguments: { ...shop, remotePort: 7002 } }])
    expect((await answerTo(other)).error.code).toBe("invalid_input");
  expect((await send("tools/call", { ...call, requestState })).result).toEqual(prompt);
  expect(instance.read("frpc.toml")).not.toContain("shop");

  expect(await answerTo({ ...call, arguments: { remotePort: 7001, ...shop } })).toMatchObject({ applied: true });
  expect((await answerTo(call)).error.code).toBe("conflict");
});
