import type { SuiteContext } from "../exposure/sources.js";
import type { LiveMap } from "./live-map.js";

/** Who makes a request, and how they call tools. The transport supplies it, since the catalogue is a layer above. */
export interface Visitor {
  context: SuiteContext;
  /** Shared by all visitors. */
  map: LiveMap;
  /** A paired browser. Anyone else holds a bearer token. */
  isPerson: boolean;
  /** The flag, token or setting that makes them read-only. */
  readOnly: string | undefined;
  /** Throws unless they may use the tool. Unlike a call, it journals no refusal. */
  permit(tool: string): Promise<unknown>;
  call(tool: string, args: object): Promise<object>;
}
