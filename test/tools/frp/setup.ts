import { once } from "node:events";
import { connect as dial, createServer } from "node:net";
import { onTestFinished } from "vitest";
import { startFrp } from "../../fakes/frp.js";
import { connect } from "../../support/agent.js";
import { newInstance } from "../../support/instance.js";

/** An agent on an instance whose frpc runs. */
export async function withFrpc(rest = "", { frp = {}, guard = {}, env = {}, fake = {} } = {}) {
  const instance = newInstance({ frp: { config: "frpc.toml", ...frp }, guard }, env);
  const frpc = await startFrp(instance, rest, fake);
  return { instance, frpc, agent: await connect(instance) };
}

/** An agent on files alone: they name no admin API, so nothing is dialled. */
export async function withFiles(files: Record<string, string | Uint8Array>, { frp = {}, guard = {}, env = {} } = {}) {
  const instance = newInstance({ frp: { config: Object.keys(files)[0], ...frp }, guard }, env);
  for (const [name, content] of Object.entries(files))
    instance.write(name, content, name.startsWith("bin/") ? 0o755 : 0o600);
  return { instance, agent: await connect(instance) };
}

export function tcpProxy(name: string, localPort: number, remotePort: number, more = "") {
  return `\n[[proxies]]\nname = "${name}"\ntype = "tcp"\nlocalPort = ${localPort}\nremotePort = ${remotePort}\n${more}`;
}

export async function echoServer() {
  const server = createServer((socket) => socket.on("error", () => undefined).pipe(socket));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return server.address().port;
}

/** A connection on which each call sends a text and returns the answer. */
export async function openLine(port: number) {
  const socket = dial(port, "127.0.0.1");
  onTestFinished(() => void socket.destroy());
  await once(socket, "connect");
  socket.on("error", () => undefined);
  return async (text: string) => {
    socket.write(text);
    return String((await once(socket, "data"))[0]);
  };
}
