import { stringify as toToml } from "smol-toml";
import { stringify } from "yaml";
import { connect } from "../support/agent.js";
import { newInstance } from "../support/instance.js";
import { freePort } from "../support/network.js";
import { ownPorts } from "../support/own-ports.js";

/** Targets of the writes that are made, since those are probed. */
export const [WEB, DB] = [await freePort(), await freePort()];

export const SIGNATURE = { secret: "${HOOK_SECRET}" };
export const PASSWORD = { httpUser: "admin", httpPassword: "correct-horse" };

export const http = (name: string, domain: string, localPort: number, more = {}) => ({
  name,
  type: "http",
  customDomains: [domain],
  localPort,
  ...more,
});
export const tcp = (name: string, localPort: number, remotePort: number) => ({
  name,
  type: "tcp",
  localPort,
  remotePort,
});

/** frp, a cloudflared tunnel and the gateway as files alone. `files` is given the gateway's port. */
export async function networkOfFiles(guard: object, files: (gateway: number) => any = () => ({}), tunnels = {}) {
  const ports = await ownPorts();
  const gateway = ports.gateway.httpPort;
  const { proxies = [], services = [], ingress = [] } = files(gateway);
  const home = { provider: "cloudflared", config: "config.yml", binary: "./no-cloudflared" };
  const instance = newInstance(
    { guard: { allowTargets: [`localhost:${gateway}`], ...guard }, ...ports, frp: {}, tunnels: { home, ...tunnels } },
    { HOOK_SECRET: "a-hook-secret" },
  );
  instance.write("frpc.toml", toToml({ serverAddr: "frp.example.com", ...(proxies.length > 0 && { proxies }) }));
  instance.write("services.yaml", stringify({ services }));
  instance.write("config.yml", stringify({ tunnel: "home", ingress: [...ingress, { service: "http_status:404" }] }));
  const agent = await connect(instance);
  return {
    instance,
    agent,
    gateway,
    plan: (tool: string, args: object) => agent.attempt(tool, { ...args, dryRun: true }),
    write: (tool: string, args: object) => agent.attempt(tool, { ...args, confirm: true }),
  };
}
