import { describe, expect, onTestFinished, test } from "vitest";
import { startFrp as startFakeFrp } from "../fakes/frp.js";
import { phoneContract, withPhone } from "../keeper/phone-contract.js";
import { newInstance } from "../support/instance.js";
import { freePort } from "../support/network.js";
import { openLine } from "../tools/frp/setup.js";
import { realFrp, startFrp } from "./support/frp.js";
import { startServer } from "./support/process.js";
import { providedProgram } from "./support/servers.js";

const ntfy = await providedProgram("ntfy", ["--help"]);

async function startNtfy() {
  const [folder, port] = [newInstance(), await freePort()];
  folder.write("server.yml", "visitor-request-limit-exempt-hosts: 127.0.0.1\n");
  const args = ["serve", "--config", folder.path("server.yml"), "--listen-http", `127.0.0.1:${port}`];
  onTestFinished((await startServer(ntfy.path, args, { ready: port })).stop);
  return { url: `http://127.0.0.1:${port}` };
}

describe.skipIf(!ntfy)("what holds for the fake holds for ntfy", () => {
  phoneContract(startNtfy, realFrp ? startFrp : startFakeFrp);

  test.skipIf(!realFrp)("after a tap, the port answers through frp", async () => {
    const { instance, ask, tap, statusOf } = await withPhone(startNtfy, startFrp);
    const asked = await ask("demo", { ttl: "1h" });
    await expect(openLine(asked.remotePort)).rejects.toThrow("ECONNREFUSED");
    await tap(asked.Approve);
    expect(await statusOf(asked, "1m")).toBe("applied");
    expect(await (await openLine(asked.remotePort))("hello")).toBe("hello");
    expect((await instance.cli("doctor", "--notify")).stdout).toContain("Its reply topic can be read.");
  });
});
