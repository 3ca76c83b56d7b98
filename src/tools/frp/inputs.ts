import { z } from "zod";
import { tidyArguments } from "../../formats/arguments.js";
import { entrySchema, type Fields, PROXY_TYPES } from "../../systems/frp/entries/keys.js";
import { port, text } from "../inputs.js";

export const CLIENT = "frp.client";

export const named = { name: z.string(), visitor: z.boolean().optional() };

/** The plan checks its keys against frp's, which keeps them out of the listing. */
export const keys = z.record(z.string(), z.unknown());

/** Understands `"4000"` and `"false"` inside a patch or a table, as in any other argument. */
export function tidyKeys(given: Fields): Fields {
  return tidyArguments(z.union([entrySchema("visitors", {}), entrySchema("proxies", {})]), given);
}

export const generatePassword = z.boolean().optional().describe("Make httpPassword, unseen");

const texts = z.array(z.string()).optional();
const table = keys.optional();
const count = z.int().optional();

export const entryInput = {
  name: z.string(),
  type: z.enum(PROXY_TYPES),
  localIP: text,
  localPort: port.optional(),
  remotePort: count,
  customDomains: texts,
  subdomain: text,
  locations: texts,
  httpUser: text,
  httpPassword: text,
  generatePassword,
  hostHeaderRewrite: text,
  routeByHTTPUser: text,
  multiplexer: text,
  secretKey: text.describe("A reference; generated if absent"),
  allowUsers: texts,
  enabled: z.boolean().optional(),
  transport: table,
  healthCheck: table,
  loadBalancer: table,
  plugin: table,
  requestHeaders: table,
  responseHeaders: table,
  metadatas: table,
  annotations: table,
  natTraversal: table,
  serverName: text,
  serverUser: text,
  bindAddr: text,
  bindPort: count,
  protocol: text,
  keepTunnelOpen: z.boolean().optional(),
  maxRetriesAnHour: count,
  minRetryInterval: count,
  fallbackTo: text,
  fallbackTimeoutMs: count,
};
