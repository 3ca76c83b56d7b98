import type { Context, ReservedEndpoint } from "../changes/context.js";
import type { AnyKind } from "../changes/kind.js";
import type { Finder } from "../host/discovery/machine.js";
import type { Instance } from "../instance/instance.js";
import type { ExposureSource, TargetInspector } from "./exposure-source.js";
import type { RoutingModule } from "./route-source.js";
import type { SearchSource } from "./search-source.js";
import type { SectionSource } from "./section-source.js";

/** One line of `netwright doctor`. */
export interface Check {
  name: string;
  status: "ok" | "warn" | "fail";
  detail: string;
  /** What to do about it. Every check that is not ok has one. */
  fix?: string;
}

/** The body of a system, loaded on first use. */
export interface SystemModule {
  kinds: readonly AnyKind[];
  /** Its admin ports. Read from settings and files, never from the network: every new target is checked against them. */
  reservedEndpoints?(instance: Instance): Promise<ReservedEndpoint[]>;
  /** The files that its writes edit, for doctor to check. */
  managedFiles?(instance: Instance): Promise<string[]>;
  checks?(context: Context): Promise<Check[]>;
}

/** What is known of a system at start-up. Its file loads everything else on first use, to keep start-up fast. */
export interface System {
  /** Also the prefix of its kinds. */
  name: string;
  /** Its top-level key in netwright.yaml. */
  section: string;
  /** What is set up: its own name, and finer features that tools may require. Empty when it is not configured. */
  features(instance: Instance): string[];
  /** Its settings give the keeper work that never ends. `doctor` then checks it, even if it has no features. */
  needsKeeper?(instance: Instance): boolean;
  /** Throws `invalid_input`, with the line, if its section is wrong. Reads no other file, and asks no server. */
  checkSettings(instance: Instance): Promise<unknown>;
  /** The path of the settings that say where this object is kept, when that is less than the whole section. */
  settingsPath?(instance: Instance, ref: unknown): string[] | undefined;
  /** The write lock of one of its kinds, when its parts can hang separately. By default it has one, under its name. */
  lockOf?(kindName: string): string;
  /** The tool whose permission it takes to close its entries in a pause. */
  closedBy?: string;
  load(): Promise<SystemModule>;
  /** It brings traffic from outside to ports of this machine, and so perhaps to the gateway. */
  forwards?: boolean;
  /** It takes requests at ports of this machine and routes them by host and path, as the gateway does. */
  receives?: boolean;
  /** Its routes before and after a planned change, for the exposure diff. */
  routing?(): Promise<RoutingModule>;
  /** Its own objects, for `network_search`, which finds its rows of the map in any case. */
  search?(): Promise<SearchSource>;
  /** Its part of the network file, for `config_export` and `config_apply`. */
  sections?: () => Promise<SectionSource>;
  /** How `init --discover` finds it on this machine. */
  discovery?: () => Promise<Finder>;
  /** For `tool_search`: for each word of its tools' names, what operators say in its place. */
  searchWords?: Record<string, string>;
  /** Its part of the exposure map and of a trace. */
  exposure(): Promise<ExposureSource>;
  /** It can tell what answers at a target on this machine. It is asked even when it is not configured. */
  inspectTargets?: (context: Context) => Promise<TargetInspector>;
  /** `exposure_map {system}` shows its rows even when netwright.yaml has no section for it. */
  mapsWithoutSettings?: boolean;
}
