import { Failure } from "../../errors.js";
import type { Api } from "./api/api.js";
import { READ_ONLY_CLUSTER } from "./api/error.js";
import { type Router, ROUTERS } from "./api/model.js";
import { type ClusterMember, readMembers } from "./cluster/members.js";
import { abridged } from "./services/policies.js";

interface Membership {
  leader?: string | null;
  readOnly?: true;
  members?: ClusterMember[];
  /** Why the members are not known. */
  error?: string;
}

export interface Status {
  controller: string;
  version: string;
  session?: string;
  identity: { name: string; isAdmin: boolean };
  /** Null for a single controller. */
  cluster: Membership | null;
  routers?: { total: number; online: number; offline: string[] };
  warnings?: string[];
}

async function membership(api: Api): Promise<Membership> {
  const members = await api.attempt(readMembers(api));
  // The fabric API is often bound to another port, or to none.
  if (members instanceof Failure) return { error: members.message };
  const readOnly = members.some((member) => member.readOnly) || undefined;
  return { leader: members.find(({ leader }) => leader)?.id ?? null, readOnly, members };
}

function countRouters(routers: readonly Router[]): Status["routers"] {
  const offline = routers.filter(({ isOnline }) => !isOnline).map(({ name }) => name);
  return { total: routers.length, online: routers.length - offline.length, offline: abridged(offline) };
}

export async function readStatus(api: Api): Promise<Status> {
  const { name, isAdmin } = await api.self();
  const [version, routers] = await Promise.all([api.attempt(api.version()), api.attempt(api.all(ROUTERS))]);
  const about = version instanceof Failure ? undefined : version;
  const warnings = [version, routers].flatMap((reply) => (reply instanceof Failure ? reply.message : []));
  const cluster = about?.capabilities?.includes("HA_CONTROLLER") ? await membership(api) : null;
  if (cluster?.readOnly) warnings.push(READ_ONLY_CLUSTER.message);
  return {
    controller: api.cluster.current.origin,
    version: about?.version ?? "unknown",
    session: api.cluster.current.session?.style,
    identity: { name, isAdmin },
    cluster,
    routers: routers instanceof Failure ? undefined : countRouters(routers),
    warnings: warnings.length > 0 ? warnings : undefined,
  };
}
