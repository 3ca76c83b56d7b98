import { listen } from "./network.js";

/** A port that stays ours until the test file ends, for a route's target: a write connects to it. */
export async function heldPort(): Promise<number> {
  const { server, port } = await listen((_request, response) => response.end());
  server.unref();
  return port;
}
