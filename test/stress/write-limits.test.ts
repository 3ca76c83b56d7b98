import { expect, test } from "vitest";
import { LIMITS } from "../../src/limits.js";
import { connect } from "../support/agent.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";

const TOO_LARGE = { error: { code: "too_large" } };
const times = <T>(length: number, make: (index: number) => T) => Array.from({ length }, (_, index) => make(index));

test("a batch takes writes up to the limit, and its result and a long list keep to the size of a result", async () => {
  const instance = newInstance();
  const [agent, port] = [await connect(instance), await heldPort()];
  const host = (n: number) => `${times(3, () => "x".repeat(60)).join(".")}.n${n}.test`;
  const batch = (length: number) =>
    agent.attempt("change_batch", {
      changes: times(length, (n) => ({ tool: "add_service", args: { host: host(n), port } })),
    });
  expect(await batch(LIMITS.batchWrites + 1)).toMatchObject(TOO_LARGE);
  expect(await batch(LIMITS.batchWrites)).toMatchObject({ applied: true });

  const pages = [await agent.call("list_services", { limit: 100 })];
  while (pages.at(-1).nextCursor) pages.push(await agent.call("list_services", { cursor: pages.at(-1).nextCursor }));
  expect(pages.length).toBeGreaterThan(1);
  expect(pages.flatMap(({ items }) => items)).toHaveLength(LIMITS.batchWrites);
  const sizes = agent.seen.split("\n").map((result) => Buffer.byteLength(result));
  expect(Math.max(...sizes)).toBeLessThanOrEqual(LIMITS.resultBytes);
});

test("changes wait for a person up to the limit", async () => {
  const instance = newInstance({
    tunnels: { home: { provider: "cloudflared", config: "config.yml" } },
    guard: { approval: "human" },
  });
  instance.write("config.yml", "ingress:\n  - service: http_status:404\n");
  const agent = await connect(instance);
  const codes = [];
  for (let n = 0; n <= LIMITS.pendingApprovals; n++) {
    const route = { tunnel: "home", hostname: `n${n}.example.com`, service: "hello_world", confirm: true };
    codes.push((await agent.error("tunnel_route_add", route)).code);
  }
  expect(codes).toEqual([...times(LIMITS.pendingApprovals, () => "approval_pending"), "too_large"]);
});
