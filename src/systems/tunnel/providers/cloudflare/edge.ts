import type { Context } from "../../../../changes/context.js";
import type { SearchObject } from "../../../search-source.js";
import { readAccess } from "./access/protection.js";

/** Who may log in through the Access applications of the account. */
async function searchable({ name }: { name: string }, context: Context): Promise<SearchObject[]> {
  return ((await readAccess(name, context))?.applications ?? []).map((application) => ({
    object: `Access application ${application.name}`,
    fields: { domain: application.domain, policies: application.policies?.map(({ include }) => ({ include })) },
  }));
}

/** What holds for every tunnel to Cloudflare's edge, whether its rules are kept in a file or at Cloudflare. */
export const CLOUDFLARE_EDGE = { connector: "cloudflared", clientSource: "cf-connecting-ip", searchable } as const;
