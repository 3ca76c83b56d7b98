import { z } from "zod";
import type { Endpoint } from "../formats/address.js";
import type { Instance } from "../instance/instance.js";
import type { AnyKind } from "./kind.js";

export const actor = z.object({
  /** The OS user. */
  user: z.string(),
  via: z.string(),
  sshPeer: z.string().optional(),
  /** The name that the MCP client gives itself. */
  client: z.string().optional(),
  /** The name of the HTTP token. */
  token: z.string().optional(),
});

export type Actor = z.output<typeof actor>;

/** A port that no new route may lead to. */
export interface ReservedEndpoint extends Endpoint {
  /** "frpc's admin API" */
  what: string;
  /** A route that always sends a Host which passes this test may lead here after all. */
  servesHost?(host: string): boolean;
}

/** What the write path needs to know of the systems above it. */
export interface Registry {
  kind(name: string): Promise<AnyKind>;
  reservedEndpoints(instance: Instance): Promise<ReservedEndpoint[]>;
}

export interface Context {
  instance: Instance;
  actor: Actor;
  registry: Registry;
  /** Set while reading and planning. A change that has begun is never cancelled. */
  signal?: AbortSignal;
}
