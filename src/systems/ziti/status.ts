import { z } from "zod";
import { toFailure } from "../../errors.js";
import type { Api } from "./api.js";
import { MANAGEMENT_API, versionReply } from "./controller.js";
import { ROUTERS } from "./model.js";
import { abridged } from "./policies.js";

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
  routers: { total: number; online: number; offline: string[] };
}

async function membership(api: Api): Promise<Membership> {
  try {
    const { data } = await api.read(z.object({ data: z.array(member) }), { path: "/fabric/v1/cluster/list-members" });
    return { leader: data.find(({ leader }) => leader)?.id ?? null, members: data };
  } catch (error) {
    // The fabric API is often bound to another port, or to none.
    return { error: toFailure(error).message };
  }
}

export async function readStatus(api: Api): Promise<Status> {
  const { name, isAdmin } = await api.self();
  const [{ data }, routers] = await Promise.all([
    api.read(versionReply, { path: `${MANAGEMENT_API}/version` }),
    api.all(ROUTERS),
  ]);
  const offline = routers.filter(({ isOnline }) => !isOnline).map((router) => router.name);
  return {
    controller: api.cluster.current.origin,
    version: data.version,
    session: api.cluster.current.sessionStyle,
    identity: { name, isAdmin },
    cluster: data.capabilities?.includes("HA_CONTROLLER") ? await membership(api) : null,
    routers: { total: routers.length, online: routers.length - offline.length, offline: abridged(offline) },
  };
}
