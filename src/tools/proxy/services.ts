import { z } from "zod";
import { duration } from "../../formats/duration.js";
import { allowFrom } from "../../systems/proxy/allow-from.js";
import { planAddition, planRemoval, planUpdate } from "../../systems/proxy/route-plans.js";
import {
  auth,
  hostHeader,
  pathPrefix,
  rateLimit,
  serviceHost,
  signature,
  targetText,
  clientHeader,
} from "../../systems/proxy/service.js";
import { readServices } from "../../systems/proxy/services-file.js";
import { defineWriteTool, defineListTool } from "../define.js";
import { port } from "../inputs.js";

const backend = {
  port: port.optional().describe("On localhost"),
  target: targetText.optional().describe("Instead of port: http://host:port"),
  targets: z
    .array(z.strictObject({ target: targetText, weight: z.int().min(0).max(10_000).optional() }))
    .optional()
    .describe("Instead of port: weighted, with failover"),
  stripPrefix: z.boolean().optional(),
  capture: z.boolean().optional(),
};

export const listServices = defineListTool({
  name: "list_services",
  description:
    "List the gateway's local host names with their paths and targets. Use it before adding or changing one.",
  resource: { path: "services", description: "The gateway's services" },
  searchHint: "show local host names, routes",
  compact: true,
  core: true,
  filters: { host: z.string().optional().describe("Part of a host name") },
  async rows({ host = "" }, { instance }) {
    const part = host.toLowerCase().replace(/\.$/, "");
    return (await readServices(instance)).filter((service) => service.host.includes(part));
  },
});

export const addService = defineWriteTool({
  name: "add_service",
  description:
    "Route a local host name such as api.localhost to a port such as 3000, through the local reverse proxy, and return its URL. Use it to name a dev server (.localhost, .test, .example, .invalid; wildcards work).",
  searchHint: "route a local host name, api.localhost, to port 3000 of a dev server or app",
  compact: true,
  core: true,
  additive: true,
  input: {
    host: serviceHost,
    path: pathPrefix.default("/"),
    ...backend,
    timeout: duration.optional(),
    hostHeader: hostHeader.optional(),
    rateLimit: rateLimit.optional(),
    allowFrom: allowFrom.optional().describe("Client IPs or CIDRs"),
    clientHeader: clientHeader.optional(),
    signature: signature.optional().describe("Require a signed webhook; secret is a reference"),
    auth: auth.partial({ password: true }).optional().describe("Basic auth; password is a reference, or generated"),
  },
  plan: (input, draft, context) => planAddition(context, draft, input),
});

export const updateService = defineWriteTool({
  name: "update_service",
  description: "Change one route's backend or settings; null removes a setting. Use it when a backend moves.",
  searchHint: "change a local host name's route to another port",
  core: true,
  input: {
    host: serviceHost,
    path: pathPrefix.optional(),
    ...backend,
    timeout: duration.nullish(),
    hostHeader: hostHeader.nullish(),
    rateLimit: rateLimit.nullish(),
    allowFrom: allowFrom.nullish(),
    clientHeader: clientHeader.nullish(),
    signature: signature.nullish(),
    auth: auth.extend({ password: auth.shape.password.nullish() }).nullish(),
  },
  plan: ({ host, path, ...settings }, draft, context) => planUpdate(context, draft, host, path, settings),
});

export const removeService = defineWriteTool({
  name: "remove_service",
  description: "Stop routing a local host name, or one path of it. Use it when you shut its backend down.",
  searchHint: "delete a local host name's route",
  compact: true,
  core: true,
  input: { host: serviceHost, path: pathPrefix.optional() },
  plan: ({ host, path }, draft, context) => planRemoval(context, draft, host, path),
});
