import type { Context } from "../../changes/context.js";
import type { AnyKind } from "../../changes/kind.js";
import { attempt } from "../check.js";
import type { Check } from "../system.js";
import { allSockets } from "./listening.js";
import { hostSettings } from "./settings.js";

export const kinds: AnyKind[] = [];

function check(name: string, fix: string, describe: () => Promise<string>): Promise<Check[]> {
  return attempt(name, fix, async () => [{ name, status: "ok", detail: await describe() }]);
}

export async function checks({ instance }: Context): Promise<Check[]> {
  hostSettings(instance);
  return check("host sockets", 'Remove the "host" section of netwright.yaml.', async () => {
    return `Listening sockets: ${(await allSockets(instance)).length}.`;
  });
}
