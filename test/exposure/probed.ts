import { stringify } from "yaml";
import { startConnector } from "../fakes/cloudflared.js";
import { startFrp } from "../fakes/frp.js";
import { connect } from "../support/agent.js";
import { newInstance } from "../support/instance.js";
import { fakeApi, type FakeReply, type FakeRequest, listen } from "../support/network.js";
import { ownPorts } from "../support/own-ports.js";

// Names under .localhost lead to loopback and those under .invalid to nowhere, so no test asks a name server.

/** A backend that records its requests, with frp, a tunnel and a stopped gateway that may be led to it. */
export async function probedNetwork(settings: object = { probe: {} }) {
  const instance = newInstance();
  instance.env.SSL_CERT_FILE = instance.path("trusted.pem");
  const app = {
    requests: [] as FakeRequest[],
    reply: (_request: FakeRequest): FakeReply | Promise<FakeReply> => ({ text: "the body of the backend" }),
  };
  const [backend, connector, frpc, ports] = await Promise.all([
    listen(fakeApi((request) => app.reply(request), app.requests)),
    startConnector(instance.path("config.yml")),
    startFrp(instance),
    ownPorts(),
  ]);
  for (const server of [backend, connector]) instance.beforeRemoval(() => server.close());
  const home = { provider: "cloudflared", config: "config.yml", binary: "./none", restart: connector.settings.restart };
  const configure = (more: object) =>
    instance.configure({ ...ports, frp: { config: "frpc.toml", restart: frpc.restart }, tunnels: { home }, ...more });
  configure(settings);
  const ingress = [{ service: "http_status:404" }];
  instance.write("config.yml", stringify({ tunnel: "home", metrics: `127.0.0.1:${connector.port}`, ingress }));
  const agent = await connect(instance);
  const write = (tool: string, args: object = {}) => agent.call(tool, { ...args, confirm: true });
  return {
    instance,
    agent,
    app,
    backend,
    connector,
    frpc,
    configure,
    write,
    gatewayPort: ports.gateway.httpPort,
    /** Publishes the backend through frp, at `http://NAME.localhost:PORT`. */
    async publish(name: string, more: object = {}) {
      const proxy = { name, type: "http", localPort: backend.port, customDomains: [`${name}.localhost`], ...more };
      return { ...(await write("frp_proxy_add", proxy)), url: `http://${name}.localhost:${frpc.frps.vhost.port}` };
    },
    async startGateway() {
      instance.beforeRemoval(() => instance.cli("proxy", "stop"));
      await write("proxy_start");
    },
    trace: (url: string) => agent.call("exposure_trace", { url }),
    findings: async (code: string) => (await agent.call("exposure_map")).findings.filter((own) => own.code === code),
  };
}
