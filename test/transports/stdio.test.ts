import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";
import { heldPort } from "../support/held-port.js";
import { BIN, newInstance } from "../support/instance.js";

const port = await heldPort();

const message = (id, method, params) => `${JSON.stringify({ jsonrpc: "2.0", id, method, params })}\n`;

test("only protocol goes to stdout, and the process ends with stdin although a lease is pending", () => {
  const instance = newInstance();
  const input = [
    message(1, "initialize", {
      protocolVersion: "2024-11-05",
      capabilities: {},
      clientInfo: { name: "pipe", version: "1" },
    }),
    message(undefined, "notifications/initialized"),
    "this is not JSON\n",
    message(2, "tools/call", { name: "add_service", arguments: { host: "a.test", port, ttl: "1h" } }),
  ].join("");
  const { status, stdout } = spawnSync(process.execPath, [BIN, "mcp"], {
    env: instance.env,
    input,
    encoding: "utf8",
    timeout: 60_000,
  });
  expect(status).toBe(0);
  const replies = stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(replies[0].result.protocolVersion).toBe("2024-11-05");
  expect(JSON.parse(replies.at(-1).result.content[0].text).applied).toBe(true);
});
