import type { FakeReply, FakeRequest } from "../support/network.js";
import { ok } from "./ziti-management.js";
import { invalid, Refusal } from "./ziti-store.js";

/** The members of a cluster, as the fabric API shows and changes them. */
export class ZitiCluster {
  members = [];
  /** The running controllers that could join: their address as it is dialled, and what they advertise. */
  reachable = new Map<string, { id: string; address: string }>();

  add(id: string, address: string, fields: object = {}) {
    this.members.push({ id, address, leader: false, voter: true, connected: true, version: "v2.0.0", ...fields });
  }

  get readOnly() {
    return new Set(this.members.filter(({ connected }) => connected).map(({ version }) => version)).size > 1;
  }

  answer(path: string, { json }: FakeRequest): FakeReply {
    if (path === "/cluster/list-members")
      return { json: { data: this.members.map((member) => ({ ...member, readOnly: this.readOnly })) } };
    if (!this.members.some(({ leader }) => leader)) throw new Refusal(503, "CLUSTER_NO_LEADER");
    if (path === "/cluster/remove-member") {
      this.members = this.members.filter(({ id }) => id !== json.id);
      return ok();
    }
    if (path !== "/cluster/add-member") throw new Refusal(404, "NOT_FOUND");
    if (typeof json.isVoter !== "boolean") throw invalid("isVoter", "isVoter in body is required");
    const member = this.members.find(({ address, connected }) => connected && address === json.address);
    const peer = member ?? this.reachable.get(json.address);
    if (!peer) throw invalid("address", "unable to add cluster member for supplied address: [connection refused]");
    if (member) member.voter = json.isVoter;
    else this.add(peer.id, peer.address, { voter: json.isVoter });
    return ok();
  }
}
