import { freePort } from "./network.js";

/** Settings that move netwright's own ports to free ones, so that doctor looks at nothing of the developer's. */
export async function ownPorts() {
  return { serve: { port: await freePort() }, gateway: { httpPort: await freePort(), httpsPort: await freePort() } };
}
