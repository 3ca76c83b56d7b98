import { z } from "zod";
import { apiOf } from "../../systems/ziti/api/api.js";
import { planMemberAddition, planMemberPromotion, planMemberRemoval } from "../../systems/ziti/cluster/plans.js";
import { hostOf } from "../../systems/ziti/controller-rules.js";
import { planRenewalRequest } from "../../systems/ziti/identities/certificates.js";
import { planSessionEnd } from "../../systems/ziti/identities/sessions.js";
import { listCircuits } from "../../systems/ziti/services/circuits.js";
import { defineTool, defineWriteTool } from "../define.js";
import { listInput, pageOf } from "../list.js";
import { known } from "./inputs.js";

const toolset = "ziti-extra";

const member = known.describe("Id or address");
const address = known.refine(
  (text) => /^[\w.:[\]-]+:\d+$/.test(text) && hostOf(text.replace(/^tls:/, "")) !== undefined,
  'expected an address such as "tls:ctrl2.example.com:6262"',
);

export const endSessions = defineWriteTool({
  name: "ziti_session_end",
  description: "End all sessions of an OpenZiti identity; it can log in again. Use it when a session token leaked.",
  toolset,
  reversible: false,
  input: { identity: known },
  plan: ({ identity }, draft, context) => planSessionEnd(context, draft, identity),
});

export const listZitiCircuits = defineTool({
  name: "ziti_circuit_list",
  description:
    "List open OpenZiti circuits with their client, host and routers. Use it to see who is connected to what.",
  toolset,
  input: { service: known.optional(), identity: known.optional().describe("At either end"), ...listInput },
  async run({ service, identity, ...page }, context) {
    const api = await apiOf(context);
    const rows = await listCircuits(api, { service, identity });
    const clustered = (await api.version()).capabilities?.includes("HA_CONTROLLER");
    const partial = `These are the circuits of ${api.cluster.current.origin}; each controller of a cluster knows only its own.`;
    return { ...pageOf(rows, page), warnings: clustered ? [partial] : undefined };
  },
});

export const requestRenewal = defineWriteTool({
  name: "ziti_identity_renew",
  description:
    "Ask an OpenZiti identity to renew its certificate with a new key. Use it before the certificate expires.",
  toolset,
  reversible: false,
  input: { identity: known },
  plan: ({ identity }, draft, context) => planRenewalRequest(context, draft, identity),
});

export const addClusterMember = defineWriteTool({
  name: "ziti_cluster_add",
  title: "Add Ziti cluster member",
  description: "Add a running controller to the OpenZiti cluster. Use it to grow the cluster or replace a member.",
  toolset,
  input: {
    address: address.describe("Its ctrl advertiseAddress"),
    voter: z.boolean().optional().describe("Default true"),
  },
  plan: (input, draft, context) => planMemberAddition(context, draft, input.address, input.voter),
});

export const promoteClusterMember = defineWriteTool({
  name: "ziti_cluster_promote",
  title: "Promote Ziti cluster member",
  description: "Make a member of the OpenZiti cluster a voter. Use it once a new member has caught up.",
  toolset,
  input: { member },
  plan: (input, draft, context) => planMemberPromotion(context, draft, input.member),
});

export const removeClusterMember = defineWriteTool({
  name: "ziti_cluster_remove",
  title: "Remove Ziti cluster member",
  description:
    "Remove a controller from the OpenZiti cluster, never past its quorum. Use it for a retired or dead one.",
  toolset,
  input: { member },
  plan: (input, draft, context) => planMemberRemoval(context, draft, input.member),
});
