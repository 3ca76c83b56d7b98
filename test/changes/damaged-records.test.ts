import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { withFiles } from "../tools/frp/setup.js";

const add = (name, remotePort) => ({ name, type: "tcp", localPort: 3000, remotePort, confirm: true });

test.each(["approvals", "objects"])(
  "with a truncated file in state/%s all else works, and doctor names it",
  async (folder) => {
    const files = { "frpc.toml": 'serverAddr = "203.0.113.9"\n' };
    const { instance, agent } = await withFiles(files, { guard: { approval: "human" } });
    await instance.cli("approve", (await agent.error("frp_proxy_add", add("a", 6001))).changeId, "--yes");
    await agent.error("frp_proxy_add", add("b", 6002));
    const [file] = readdirSync(join(instance.dir, "state", folder));
    instance.write(`state/${folder}/${file}`, instance.read(`state/${folder}/${file}`).slice(0, 20));

    await agent.call("server_info");
    await agent.call("drift_list");
    expect(JSON.stringify(await agent.call("exposure_map"))).toContain(":6001");
    expect((await agent.error("frp_proxy_add", add("c", 6003))).code).toBe("approval_pending");
    const { code, stdout } = await instance.cli("doctor");
    expect([code, stdout]).toEqual([1, expect.stringContaining(`state/${folder}/${file} cannot be read`)]);
  },
);
