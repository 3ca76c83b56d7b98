import type { TestInstance } from "../support/instance.js";
import { freePort } from "../support/network.js";

/** Writes an frpc.toml whose proxies each lead to a port of their own, where nothing listens. */
export async function writeDeadRoutes(instance: TestInstance, count: number) {
  let text = 'serverAddr = "frp.example.com"\n';
  for (let index = 0; index < count; index++) {
    const name = `service-${index}`;
    text += `\n[[proxies]]\nname = "${name}"\ntype = "http"\nlocalPort = ${await freePort()}\ncustomDomains = ["${name}.example.com"]\n`;
  }
  instance.write("frpc.toml", text);
}
