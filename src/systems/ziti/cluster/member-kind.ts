import { z } from "zod";
import { defineKind } from "../../../changes/kind.js";
import { risk, type Risk } from "../../../changes/risk.js";
import { Failure, toFailure } from "../../../errors.js";
import { reasonGiven } from "../../../http/client.js";
import { type Api, apiOf, writeInSteps } from "../api/api.js";
import { FABRIC_API } from "../api/controller.js";
import { outcomeInDoubt } from "../api/error.js";
import { type ClusterMember, majorityOf, type Quorum, quorumOf, readMembers } from "./members.js";

const memberRef = z.object({ address: z.string() });
const memberState = z.object({ voter: z.boolean() });

interface MemberChange {
  ref: z.output<typeof memberRef>;
  after: z.output<typeof memberState> | null;
}

/** The quorum after these changes. Throws if the cluster would lose it, or cannot make them. */
export function checkQuorum(members: readonly ClusterMember[], changes: readonly MemberChange[]): Quorum {
  if (!members.some(({ leader }) => leader)) {
    const message = "The Ziti cluster has no leader, so its members cannot be changed.";
    throw new Failure("unavailable", message, "Start enough voters to make a majority.");
  }
  const planned = new Map(members.map(({ address, voter, connected }) => [address, { voter, connected }]));
  for (const { ref, after } of changes) {
    const member = members.find(({ address }) => address === ref.address);
    // The leader changes a member's vote by removing it and adding it again.
    if (after && member && after.voter !== member.voter && (member.leader || !member.connected)) {
      const reason = member.leader ? "is the leader" : "is not connected";
      throw new Failure("conflict", `The vote of ${member.id} cannot be changed while it ${reason}.`);
    }
    // The leader connects to a new member before it adds it.
    if (after) planned.set(ref.address, { voter: after.voter, connected: member?.connected ?? true });
    else planned.delete(ref.address);
    const { voters, connected, needed } = quorumOf([...planned.values()]);
    // The leader knows a member by its certificate. Adding a voter under another of its names takes its vote away.
    const mayDemote =
      after?.voter === false && !member && members.some((each) => each.voter && each.connected && !each.leader);
    if (mayDemote && connected - 1 < majorityOf(voters - 1)) {
      throw new Failure(
        "denied",
        `If ${ref.address} is another name of a voter, adding it as a non-voter would cost the Ziti cluster its quorum.`,
        "First start or remove the voters that are not connected; ziti_status shows them.",
      );
    }
    if (connected < needed) {
      throw new Failure(
        "denied",
        `The Ziti cluster would lose its quorum: ${connected} of ${voters} voter(s) would be connected, and it needs ${needed}.`,
        "First add a voter, or start or remove those that are not connected; ziti_status shows them.",
      );
    }
  }
  return quorumOf([...planned.values()]);
}

async function send(api: Api, action: "add" | "remove", json: object): Promise<void> {
  await api.write("POST", `/cluster/${action}-member`, { json }, FABRIC_API).catch((error: unknown) => {
    const { message, details } = toFailure(error);
    // These come as 400 too, though the leader may have changed the cluster.
    const inDoubt =
      details.status === 400 && /timeout|timed out|add peer failed|leadership lost/.test(reasonGiven(error));
    throw inDoubt ? outcomeInDoubt(message) : error;
  });
}

export const clusterMemberKind = defineKind({
  type: "api",
  name: "ziti.cluster-member",
  ref: memberRef,
  state: memberState,
  label: ({ address }) => `Ziti cluster member ${address}`,
  async read({ address }, context) {
    const member = (await readMembers(await apiOf(context))).find((each) => each.address === address);
    return member ? { voter: member.voter } : null;
  },
  write: (change, context) =>
    writeInSteps(context, async (api) => {
      const { address } = change.ref;
      const members = await readMembers(api);
      checkQuorum(members, [change]);
      const member = members.find((each) => each.address === address);
      if (!change.after) return member && send(api, "remove", { id: member.id });
      await send(api, "add", { address, isVoter: change.after.voter });
      if (member) return undefined;
      // A member is listed under the address that it advertises, which may not be the one that was given.
      const added = (await readMembers(api)).filter(({ id }) => !members.some((earlier) => earlier.id === id));
      return added.length === 1 && added[0] ? { ref: { address: added[0].address } } : undefined;
    }),
  async assess(change, context) {
    const { ref, before, after } = change;
    const members = await readMembers(await apiOf(context));
    const { voters, connected, needed } = checkQuorum(members, [change]);
    const risks: Risk[] = [];
    const warnings: string[] = [];
    if (after && !before)
      risks.push(risk("sends_data", `The controller at ${ref.address} gets a copy of the network's database.`));
    if (Boolean(before?.voter) !== Boolean(after?.voter)) {
      risks.push(risk("network_wide", `It changes the quorum: writes will need ${needed} of ${voters} voter(s).`));
      if (connected === needed) warnings.push("If one more voter stops, the cluster takes no writes.");
    }
    if (!after) {
      warnings.push(
        `Stop the controller at ${ref.address}, and take it out of ziti.controllers. It is listed as a non-voter for as long as it stays connected.`,
      );
      if (members.some(({ address, leader }) => leader && address === ref.address)) {
        warnings.push("It is the leader, so writes pause until the others have elected a new one.");
      }
    }
    return { risks, warnings };
  },
});
