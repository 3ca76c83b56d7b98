import { z } from "zod";
import type { Endpoint } from "../formats/address.js";
import type { Instance } from "../instance/instance.js";
import type { Route } from "../routes/route.js";

export const actor = z.object({
  /** The OS user. */
  user: z.string(),
  via: z.string(),
  /** The person behind a browser, an approver's key or a phone, or the entry of `guard.autoApprove`. */
  name: z.string().optional(),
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

/** What a kind or a plan may ask about the other systems, without importing them. */
export interface Registry {
  /** The name of the write lock that objects of this kind are changed under. */
  lockOf(kindName: string): string;
  /** Throws, with the line, if any section of netwright.yaml is invalid. */
  checkSettings(instance: Instance): Promise<void>;
  /** The part of netwright.yaml that says in which file or on which server an object is kept. */
  settingsPath(instance: Instance, kind: string, ref: unknown): string[] | undefined;
  /** Hands a change to the keeper, starting it if need be. Returns warnings for the caller. */
  handToKeeper(instance: Instance, changeId: string): Promise<string[]>;
  reservedEndpoints(instance: Instance): Promise<ReservedEndpoint[]>;
  /**
   * The routes that lead to one of these loopback ports, as their running systems have them, and why any part of a
   * system could not be read. It asks every system that forwards, or only the one that is named.
   */
  routesTo(context: Context, ports: readonly number[], system?: string): Promise<{ routes: Route[]; unread: string[] }>;
}

/** The SSH or HTTP connection that a call came over. */
export interface Connection {
  /** The same for one TCP connection, and different for any other. */
  id: string;
  /** The caller's address. It is loopback when frpc or a tunnel's connector made the connection for them. */
  peer: string;
  localAddress: string;
  localPort: number;
}

/** By write, digests of what one connection was last shown of it. */
export type Previews = Map<string, { diff: string; risks: string[] }>;

/** Who is calling, and on which instance. The write path itself needs a `WriteContext`. */
export interface Context {
  instance: Instance;
  actor: Actor;
  registry: Registry;
  connection?: Connection;
  /** When the caller connected, in milliseconds since the epoch. */
  connectedAt?: number;
  /** What the caller's connection has been shown. */
  previews?: Previews;
  /** The result of a write tool's dry run, as that actor would get it now. */
  planAgain?(actor: Actor, tool: string, args: object): Promise<object>;
  /** Set while reading and planning. A change that has begun is never cancelled. */
  signal?: AbortSignal;
  /** Set while a change is written or rolled back. */
  change?: { changeId: string; undoes?: string; alsoUndoes?: string[]; cutConnections?: boolean };
}
