import { chownSync, existsSync, lstatSync, readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";

const port = await heldPort();
const OWNER = 54_321;

test.skipIf(process.geteuid?.() !== 0)(
  "what root, its keeper and its gateway make belongs to the instance's owner",
  async () => {
    const instance = newInstance({ gateway: { httpPort: 0, httpsPort: 0 }, guard: {} });
    instance.inProcess.add("proxy");
    for (const path of [instance.dir, instance.path("netwright.yaml")]) chownSync(path, OWNER, OWNER);
    const call = async (tool, args = {}) => JSON.parse((await instance.cli("call", tool, JSON.stringify(args))).stdout);
    await call("proxy_start");
    expect((await call("add_service", { host: "127.0.0.1.localhost", port, ttl: "1h" })).live).toBe(true);
    await (await fetch(`http://127.0.0.1:${(await call("proxy_status")).httpPort}/`)).text();
    await instance.cli("token", "add", "ci");
    expect((await instance.cli("audit", "archive")).code).toBe(0);
    const paths = () => readdirSync(instance.dir, { recursive: true, encoding: "utf8" });
    await expect.poll(paths, { timeout: 30_000 }).toContainEqual(expect.stringMatching(/^logs\/.*\.jsonl$/));

    expect(existsSync(instance.path("logs", "keeper.log"))).toBe(true);
    const isForeign = (path) => {
      const stats = lstatSync(instance.path(path), { throwIfNoEntry: false });
      return stats && (stats.uid !== OWNER || stats.gid !== OWNER);
    };
    expect(paths().filter(isForeign)).toEqual([]);
    const [keeper] = [...instance.running].find(([, args]) => args.includes("keeper"));
    expect([keeper.becameUser, process.geteuid()]).toEqual([OWNER, 0]);
  },
);
