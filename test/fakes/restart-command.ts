import type { TestInstance } from "../support/instance.js";
import { fakeApi, listen } from "../support/network.js";

/** A command for a `restart` setting. It has this process run `restart`, and ends when that has. */
export async function restartCommand(instance: TestInstance, restart: () => Promise<unknown>) {
  const server = await listen(
    fakeApi(() =>
      restart().then(
        () => ({}),
        (error) => ({ status: 500, text: error.message }),
      ),
    ),
  );
  instance.beforeRemoval(server.close);
  const script = `require("node:http").get("${server.url}", (reply) => process.exit(reply.statusCode === 200 ? 0 : 1))`;
  return [process.execPath, "-e", script];
}
