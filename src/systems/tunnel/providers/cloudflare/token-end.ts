import { z } from "zod";
import type { Context } from "../../../../changes/context.js";
import { accountOf } from "./account.js";

const verified = z.object({ expires_on: z.string().nullish() });

/** When a tunnel's API token ends. A user's token and an account's are verified at different paths. */
export async function tokenEnd(tunnel: string, { instance, signal }: Context): Promise<string | undefined> {
  const { api } = await accountOf(instance, tunnel);
  const verify = (owner: string): Promise<z.output<typeof verified>> =>
    api.call(verified, { path: `${owner}/tokens/verify`, signal });
  return (await verify("/user").catch(() => verify(api.account))).expires_on ?? undefined;
}
