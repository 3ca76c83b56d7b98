import { z } from "zod";
import { risk } from "../../changes/risk.js";
import { Failure } from "../../errors.js";
import { valueAt } from "../../formats/data.js";
import { describeEdits, EDITABLE_SECTIONS, entriesOf } from "../../systems/tailscale/policy-editing/edits.js";
import { planEntries, planReplacement } from "../../systems/tailscale/policy-editing/plans.js";
import { defineWriteTool } from "../define.js";
import { HOSTED, policy } from "./inputs.js";

const object = z.record(z.string(), z.unknown());
const etag = z.string().optional().describe("From tailscale_acl_get");

export const aclSet = defineWriteTool({
  name: "tailscale_acl_set",
  description:
    "Replace the whole policy; the plan shows who gains and loses access. Use it for a rewrite, and tailscale_acl_edit otherwise.",
  input: { policy, etag },
  plan: (input, draft, context) => planReplacement(context, draft, input.policy, input.etag),
});

const edit = z.strictObject({
  op: z.enum(["add", "remove"]),
  section: z.enum(EDITABLE_SECTIONS),
  name: z
    .string()
    .min(1)
    .optional()
    .describe("The group, tag, host, ipset or posture; for autoApprovers a CIDR or exitNode"),
  value: z
    .union([object, z.string(), z.array(z.string())])
    .optional()
    .describe("A whole rule or test; members or owners; an address"),
  index: z.int().min(0).optional(),
});

export const aclEdit = defineWriteTool({
  name: "tailscale_acl_edit",
  description:
    "Add or remove rules, grants, tests, group members, tag owners or hosts in place, keeping comments; the plan shows who gains and loses access. Use it for every ordinary policy change, with ttl for temporary access.",
  core: true,
  input: { edits: z.array(edit).min(1).max(50), etag },
  plan({ edits, etag: given }, draft, context) {
    // After anyone's edit, or when the call is repeated, the same index is another rule.
    if (given === undefined && edits.some(({ op, value, index }) => op === "remove" && !value && index !== undefined)) {
      throw new Failure("invalid_input", 'To remove by "index", give the "etag" that tailscale_acl_get gave with it.');
    }
    return planEntries(context, draft, describeEdits(edits), (data) => entriesOf(edits, data), given);
  },
});

function byRegionId(regions: Record<string, unknown>[]): Record<string, unknown> {
  return Object.fromEntries(
    regions.map((region, index) => {
      const id = valueAt(region, [Object.keys(region).find((key) => key.toLowerCase() === "regionid") ?? "RegionID"]);
      if (typeof id === "number") return [id, region];
      throw new Failure("invalid_input", `"regions[${index}]" needs a number in "RegionID".`);
    }),
  );
}

export const derpMapSet = defineWriteTool({
  ...HOSTED,
  name: "tailscale_derp_map_set",
  description:
    "Replace the custom DERP regions in the policy, by id; a null region turns one of Tailscale's off. Use it to add your own relay.",
  seldomUsed: true,
  input: {
    regions: z.union([z.record(z.string(), object.nullable()), z.array(object)]),
    omitDefaultRegions: z.boolean().optional(),
  },
  async plan({ regions, omitDefaultRegions }, draft, context) {
    const entries = [
      { path: ["derpMap", "Regions"], value: Array.isArray(regions) ? byRegionId(regions) : regions },
      ...(omitDefaultRegions === undefined
        ? []
        : [{ path: ["derpMap", "OmitDefaultRegions"], value: omitDefaultRegions }]),
    ];
    const plan = await planEntries(context, draft, "Set the policy's DERP regions", () => entries);
    const risks = omitDefaultRegions
      ? [risk("network_wide", "Devices that cannot connect directly will depend on these relays alone.")]
      : [];
    return { ...plan, risks };
  },
});
