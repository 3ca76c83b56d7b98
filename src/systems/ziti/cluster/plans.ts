import type { Context } from "../../../changes/context.js";
import type { Draft } from "../../../changes/plan/draft.js";
import type { Plan } from "../../../changes/plan/plan.js";
import { Failure } from "../../../errors.js";
import { apiOf } from "../api/api.js";
import { checkQuorum, clusterMemberKind } from "./member-kind.js";
import { type ClusterMember, readMembers } from "./members.js";

/** The cluster writes an address with its transport. */
const withTransport = (address: string): string => address.replace(/^(tls:)?/, "tls:");

function findMember(members: readonly ClusterMember[], idOrAddress: string): ClusterMember | undefined {
  const wanted = withTransport(idOrAddress).toLowerCase();
  return members.find(({ id, address }) => id === idOrAddress || address.toLowerCase() === wanted);
}

/** Checked together with the earlier steps of a batch, each of which may be safe on its own. */
async function stage(
  draft: Draft,
  members: readonly ClusterMember[],
  address: string,
  state: { voter: boolean } | null,
): Promise<void> {
  await draft.set(clusterMemberKind, { address }, state);
  checkQuorum(
    members,
    draft.staged(clusterMemberKind).map(({ ref, state: after }) => ({ ref, after })),
  );
}

export async function planMemberAddition(
  context: Context,
  draft: Draft,
  address: string,
  voter?: boolean,
): Promise<Plan> {
  const members = await readMembers(await apiOf(context));
  const member = findMember(members, address);
  const state = { voter: voter ?? member?.voter ?? true };
  await stage(draft, members, member?.address ?? withTransport(address), state);
  return { summary: `Add ${address} to the Ziti cluster as a ${state.voter ? "voter" : "non-voter"}` };
}

export async function planMemberPromotion(context: Context, draft: Draft, idOrAddress: string): Promise<Plan> {
  const members = await readMembers(await apiOf(context));
  const member = findMember(members, idOrAddress);
  if (!member) {
    throw new Failure(
      "not_found",
      `The Ziti cluster has no member "${idOrAddress}".`,
      "ziti_status shows its members.",
    );
  }
  await stage(draft, members, member.address, { voter: true });
  return { summary: `Make the Ziti cluster member ${member.id} a voter` };
}

export async function planMemberRemoval(context: Context, draft: Draft, idOrAddress: string): Promise<Plan> {
  const members = await readMembers(await apiOf(context));
  const member = findMember(members, idOrAddress);
  if (!member) return { summary: `The Ziti cluster has no member "${idOrAddress}" to remove` };
  await stage(draft, members, member.address, null);
  return { summary: `Remove the member ${member.id} from the Ziti cluster` };
}
