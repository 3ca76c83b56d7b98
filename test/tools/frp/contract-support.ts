import { once } from "node:events";
import { get } from "node:http";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import type { startFrp } from "../../fakes/frp.js";
import { connect } from "../../support/agent.js";
import { newInstance } from "../../support/instance.js";
import { listen } from "../../support/network.js";

/** The fake's `startFrp`, or the real programs'. */
export type StartFrp = typeof startFrp;

/** An agent on an instance whose frpc runs and logs to a file. `frp` may be a function of that frpc. */
export async function running(start: StartFrp, rest = "", { frp = {}, log = true, ...options } = {}) {
  const instance = newInstance();
  const frpc = await start(instance, `${log ? 'log.to = "frpc.log"\n' : ""}${rest}`, options);
  instance.configure({ frp: typeof frp === "function" ? frp(frpc) : frp });
  const agent = await connect(instance);
  return {
    instance,
    frpc,
    agent,
    write: (tool: string, args: object) => agent.call(tool, { ...args, confirm: true }),
    trace: (url: string) => agent.call("exposure_trace", { url }),
    edit: (from: string | RegExp, to: string) =>
      instance.write("frpc.toml", instance.read("frpc.toml").replace(from, to)),
  };
}

export function dashboardOf({ frps: { dashboard, user, password } }) {
  return { dashboard: { url: dashboard.url, user, password } };
}

export async function webServer(answer: string) {
  const { port, close } = await listen((_request, response) => response.end(answer));
  onTestFinished(close);
  return port;
}

export function httpProxy(name: string, localPort: number, more = 'customDomains = ["app.example.com"]\n') {
  return `\n[[proxies]]\nname = "${name}"\ntype = "http"\nlocalPort = ${localPort}\n${more}`;
}

/** The body of a page behind frps, or its status when that is not 200. */
export async function page({ frps }, { host = "app.example.com", auth = "" } = {}) {
  const [response] = await once(get(frps.vhost.url, { headers: { host }, auth, agent: false }), "response");
  const body = await text(response);
  return response.statusCode === 200 ? body : response.statusCode;
}
