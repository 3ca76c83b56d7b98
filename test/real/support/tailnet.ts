import type { TestInstance } from "../../support/instance.js";
import { requireNamespaces, type startNamespace } from "./namespace.js";
import { goCommands, type Package } from "./packages.js";
import { expectedServer } from "./servers.js";

export const findTailscale = () =>
  expectedServer("tailscaled", async () => {
    await requireNamespaces();
    return goCommands("tailscale.com", "v1.102.5", ["cmd/tailscaled", "cmd/tailscale", "cmd/testcontrol"]);
  });

/**
 * A control server and the nodes "box" and "peer" in a namespace, with their sockets in `home`. The peer has an HTTP proxy
 * into the tailnet at `proxyAddress`. Returns a function that runs Tailscale's command on a node.
 */
export async function startTailnet(
  tailscale: Package,
  network: Awaited<ReturnType<typeof startNamespace>>,
  home: TestInstance,
  proxyAddress: string,
) {
  const env = {
    HOME: home.dir,
    TS_DISABLE_PORTMAPPER: "true",
    TS_NO_LOGS_NO_SUPPORT: "true",
    TS_LOGS_DIR: home.dir,
    // With only loopback, it would wait for a network.
    TS_ASSUME_NETWORK_UP_FOR_TEST: "true",
  };
  const cli = (node: string, ...args: string[]) =>
    network.run(tailscale.bin("tailscale"), [`--socket=${home.path(`${node}.sock`)}`, ...args], env);
  await network.start(tailscale.bin("testcontrol"), [], { env, ready: /listening on/ });
  for (const [node, ...more] of [["box"], ["peer", `--outbound-http-proxy-listen=${proxyAddress}`]]) {
    const own = [`--statedir=${home.path(node)}`, `--socket=${home.path(`${node}.sock`)}`, "--syspolicy-file="];
    const args = ["--tun=userspace-networking", "--no-logs-no-support", "--encrypt-state=false", ...own, ...more];
    await network.start(tailscale.bin("tailscaled"), args, { env, ready: () => cli(node, "status", "--json") });
    // The control server adds no domain, and an HTTP handler is found only under a name that has one.
    const login = ["--login-server=http://127.0.0.1:9911", `--hostname=${node}.test`];
    await cli(node, "up", ...login, "--accept-dns=false", "--timeout=60s");
  }
  return cli;
}
