import { z } from "zod";
import type { Api } from "../api/api.js";
import { FABRIC_API } from "../api/controller.js";

const member = z.object({
  id: z.string(),
  address: z.string(),
  leader: z.boolean(),
  voter: z.boolean(),
  connected: z.boolean(),
  version: z.string().optional(),
  readOnly: z.boolean().optional(),
});
export type ClusterMember = z.output<typeof member>;

/** A controller that is connected without being a member is listed too, as one that does not vote. */
export async function readMembers(api: Api): Promise<ClusterMember[]> {
  return (await api.read(z.object({ data: z.array(member) }), { path: `${FABRIC_API}/cluster/list-members` })).data;
}

export interface Quorum {
  voters: number;
  connected: number;
  needed: number;
}

export const majorityOf = (voters: number): number => Math.floor(voters / 2) + 1;

export function quorumOf(members: readonly Pick<ClusterMember, "voter" | "connected">[]): Quorum {
  const voters = members.filter(({ voter }) => voter);
  const connected = voters.filter((voter) => voter.connected).length;
  return { voters: voters.length, connected, needed: majorityOf(voters.length) };
}
