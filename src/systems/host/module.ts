import type { Context } from "../../changes/context.js";
import type { AnyKind } from "../../changes/kind.js";
import { attempt } from "../check.js";
import type { Check } from "../system.js";
import { runningContainers } from "./docker.js";
import { allSockets } from "./listening.js";
import { hostSettings } from "./settings.js";

export const kinds: AnyKind[] = [];

function check(name: string, fix: string, describe: () => Promise<string>): Promise<Check[]> {
  return attempt(name, fix, async () => [{ name, status: "ok", detail: await describe() }]);
}

export async function checks(context: Context): Promise<Check[]> {
  const { instance } = context;
  const { docker } = hostSettings(instance);
  const groups = await Promise.all([
    check("host sockets", 'Remove the "host" section of netwright.yaml.', async () => {
      return `Listening sockets: ${(await allSockets(instance)).length}.`;
    }),
    docker
      ? check("host docker", "Check that Docker runs, and that this user may open host.docker.", async () => {
          return `Running containers: ${(await runningContainers(context)).length}.`;
        })
      : [],
  ]);
  return groups.flat();
}
