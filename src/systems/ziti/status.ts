import { z } from "zod";
import { Failure } from "../../errors.js";
import type { Api } from "./api/api.js";
import { MANAGEMENT_API, versionReply } from "./api/controller.js";
import { type Router, ROUTERS } from "./api/model.js";
import { abridged } from "./services/policies.js";

const member = z.object({
  id: z.string(),
  address: z.string(),
  leader: z.boolean(),
  voter: z.boolean(),
  connected: z.boolean(),
  version: z.string().optional(),
});

interface Membership {
  leader?: string | null;
  members?: z.output<typeof member>[];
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
  const reply = await api.attempt(
    api.read(z.object({ data: z.array(member) }), { path: "/fabric/v1/cluster/list-members" }),
  );
  // The fabric API is often bound to another port, or to none.
  if (reply instanceof Failure) return { error: reply.message };
  return { leader: reply.data.find(({ leader }) => leader)?.id ?? null, members: reply.data };
}

function countRouters(routers: readonly Router[]): Status["routers"] {
  const offline = routers.filter(({ isOnline }) => !isOnline).map(({ name }) => name);
  return { total: routers.length, online: routers.length - offline.length, offline: abridged(offline) };
}

export async function readStatus(api: Api): Promise<Status> {
  const { name, isAdmin } = await api.self();
  const [version, routers] = await Promise.all([
    api.attempt(api.read(versionReply, { path: `${MANAGEMENT_API}/version` })),
    api.attempt(api.all(ROUTERS)),
  ]);
  const about = version instanceof Failure ? undefined : version.data;
  const warnings = [version, routers].flatMap((reply) => (reply instanceof Failure ? reply.message : []));
  return {
    controller: api.cluster.current.origin,
    version: about?.version ?? "unknown",
    session: api.cluster.current.session?.style,
    identity: { name, isAdmin },
    cluster: about?.capabilities?.includes("HA_CONTROLLER") ? await membership(api) : null,
    routers: routers instanceof Failure ? undefined : countRouters(routers),
    warnings: warnings.length > 0 ? warnings : undefined,
  };
}
