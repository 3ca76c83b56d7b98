import { describe, expect, it } from "vitest";
import { newInstance } from "../support/instance.js";
import { run } from "./support/cache.js";

const systemd = await run("systemd-analyze", ["--version"]).catch(() => undefined);

describe.skipIf(!systemd)("the machine's systemd", () => {
  it("accepts the unit of a tunnel with an awkward name, and not a broken one", async () => {
    const name = `50% "büro" $X`;
    const instance = newInstance({ tunnels: { [name]: { provider: "cloudflared", config: "config.yml" } } });
    const { stdout } = await instance.cli("tunnel", "service", name, "--manager", "systemd", "--print");
    const verify = (unit: string) => {
      instance.write("tunnel.service", unit);
      return run("systemd-analyze", ["verify", instance.path("tunnel.service")]);
    };
    await expect(verify(stdout)).resolves.toBe("");
    await expect(verify(stdout.replaceAll('\\"b', '"b'))).rejects.toThrow("systemd-analyze failed");
  });
});
