import { z } from "zod";
import { apiOf } from "../../systems/ziti/api/api.js";
import { readEvents } from "../../systems/ziti/events.js";
import { explainAccess } from "../../systems/ziti/services/explain.js";
import { readStatus } from "../../systems/ziti/status.js";
import { defineTool } from "../define.js";
import { pastTime } from "../inputs.js";
import { listInput } from "../list.js";
import { known } from "./inputs.js";

export const zitiStatus = defineTool({
  name: "ziti_status",
  description: "Show the OpenZiti controller's version, cluster members and leader, and routers online. Use it first.",
  resource: { path: "ziti/status", description: "The Ziti network in brief" },
  core: true,
  run: async (_input, context) => readStatus(await apiOf(context)),
});

export const explainZitiAccess = defineTool({
  name: "ziti_access_explain",
  description:
    "Say whether an OpenZiti identity can dial a service, and what is missing: enrollment, policy, router or terminator. Use it when a dial fails.",
  core: true,
  input: { identity: known, service: known },
  run: async ({ identity, service }, context) => explainAccess(await apiOf(context), identity, service),
});

export const zitiEvents = defineTool({
  name: "ziti_events",
  description: "Read the OpenZiti controller's event file, newest first. Use it to see logins, circuits and changes.",
  input: {
    namespace: z.string().optional().describe("authentication, apiSession, circuit, entityChange, ..."),
    identity: known.optional(),
    since: pastTime.optional(),
    until: pastTime.optional(),
    ...listInput,
  },
  run: (query, context) => readEvents(context, query),
});
