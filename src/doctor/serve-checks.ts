import { existsSync } from "node:fs";
import { createServer } from "node:net";
import { errnoOf } from "../errors.js";
import { type Endpoint, joinHostPort } from "../formats/address.js";
import type { Instance } from "../instance/instance.js";
import { otherRelease } from "../instance/package.js";
import { liveListeners, serveSettings } from "../instance/serve-settings.js";
import type { Check } from "../systems/system.js";

const OBSTACLES: Record<string, string> = {
  EADDRINUSE: "another program listens there",
  EACCES: "this user may not use that port",
  EADDRNOTAVAIL: "this machine has no such address",
};

/** The error of a server that tried to listen there, if none could. */
export function obstacleAt(endpoint: Endpoint): Promise<Error | undefined> {
  return new Promise((resolve) => {
    const server = createServer((socket) => socket.destroy());
    server.once("error", resolve);
    server.listen(endpoint, () => server.close(() => resolve(undefined)));
  });
}

/** Whether `netwright serve` runs or could start. Many instances never use it, so an obstacle is only a warning. */
export async function serveChecks(instance: Instance): Promise<Check[]> {
  const name = "serve.port";
  const { host, port, tls } = serveSettings(instance);
  const missing = Object.values(tls ?? {}).find((file) => !existsSync(instance.path(file)));
  if (missing) {
    const fix = "Correct serve.tls in netwright.yaml.";
    return [{ name: "serve.tls", status: "fail", detail: `${instance.path(missing)} does not exist.`, fix }];
  }
  const [own] = await liveListeners(instance);
  const other = own && otherRelease(own.release);
  if (other) {
    const fix = `Restart its service, or end process ${own.pid} and run "netwright up" again.`;
    return [{ name, status: "warn", detail: `The server at ${own.url} is ${other}.`, fix }];
  }
  if (own) return [{ name, status: "ok", detail: `netwright serves ${own.url}.` }];
  const address = joinHostPort(host, port);
  const obstacle = await obstacleAt({ host, port });
  if (!obstacle) return [{ name, status: "ok", detail: `${address} is free for "netwright serve".` }];
  const reason = OBSTACLES[errnoOf(obstacle) ?? ""] ?? obstacle.message;
  const fix = "To serve MCP over HTTP, change serve.port or serve.host in netwright.yaml.";
  return [{ name, status: "warn", detail: `"netwright serve" could not use ${address}: ${reason}.`, fix }];
}
