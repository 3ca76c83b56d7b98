import { z } from "zod";
import { clip } from "../../changes/plan/diff.js";
import { Failure } from "../../errors.js";
import { valueAt } from "../../formats/data.js";
import { maskSecrets } from "../../secrets/mask.js";
import { anyObject, Api, tailnetPath } from "../../systems/tailscale/api/api.js";
import { maskUrls } from "../../systems/tailscale/api/destination-url.js";
import { explainRefusal } from "../../systems/tailscale/api/refusal.js";
import {
  awsExternalIdKind,
  logStream,
  logStreamKind,
  streamPath,
  withStreamSecrets,
} from "../../systems/tailscale/kinds/log-streams.js";
import { planAction, planDeletion } from "../../systems/tailscale/kinds/plans.js";
import { pendingRef } from "../../systems/tailscale/kinds/shapes.js";
import { defineTool, defineWriteTool } from "../define.js";
import { pastTime, text } from "../inputs.js";
import { listInput, pageOf } from "../list.js";
import { destinationUrl, EXTRA, HOSTED, id, secretArgument } from "./inputs.js";

const HOUR_MS = 3_600_000;
/** The old and new value of a policy change are the whole policy. */
const VALUE_BYTES = 400;

const logType = z.enum(["configuration", "network"]);
const period = { start: pastTime.optional(), end: pastTime.optional(), ...listInput };

/** Returned with each page: passed back with the cursor, it keeps the pages from shifting. */
function windowOf(
  { start, end = Date.now() }: { start?: number; end?: number },
  hours: number,
): { start: string; end: string } {
  const from = start ?? end - hours * HOUR_MS;
  if (from >= end) throw new Failure("invalid_input", '"start" must be before "end".');
  return { start: new Date(from).toISOString(), end: new Date(end).toISOString() };
}

function shortValue(value: unknown): unknown {
  const masked = maskUrls(maskSecrets(value));
  const written = typeof masked === "string" ? masked : (JSON.stringify(masked) ?? "");
  return written.length > VALUE_BYTES ? clip(written, VALUE_BYTES) : masked;
}

function auditRow(entry: Record<string, unknown>): object {
  const { eventTime, action, origin, target, actionDetails, error } = entry;
  const actor = ["loginName", "displayName", "id"].map((key) => valueAt(entry, ["actor", key])).find(Boolean);
  const fields = { eventTime, actor, origin, action, target, old: entry.old, new: entry.new, actionDetails, error };
  return Object.fromEntries(Object.entries(fields).map(([key, value]) => [key, shortValue(value)]));
}

export const auditLog = defineTool({
  ...HOSTED,
  name: "tailscale_audit_log",
  description:
    "Read Tailscale's configuration log, newest first; by default the last 24h. Use it to learn who changed what, also outside netwright.",
  input: {
    actor: z.string().optional().describe("An id, or ~name"),
    target: z.string().optional(),
    event: z.string().optional().describe("Such as NODE.CREATE"),
    ...period,
  },
  async run({ actor, target, event, ...input }, context) {
    const window = windowOf(input, 24);
    const logs = await new Api(context).list(anyObject, "logs", tailnetPath`/logging/configuration`, {
      ...window,
      actor,
      target,
      event,
    });
    return { ...window, ...pageOf(logs.toReversed().map(auditRow), input) };
  },
});

const TRAFFIC = ["virtualTraffic", "subnetTraffic", "exitTraffic", "physicalTraffic"];

export const networkLog = defineTool({
  ...EXTRA,
  name: "tailscale_network_log",
  description:
    "Read network flow logs, one flow a row, newest first; by default the last hour. Use it to see who really connects to what.",
  input: period,
  async run(input, context) {
    const window = windowOf(input, 1);
    const logs = await new Api(context).list(anyObject, "logs", tailnetPath`/logging/network`, window);
    const rows = logs.toReversed().flatMap((entry) =>
      TRAFFIC.flatMap((traffic) =>
        (z.array(anyObject).nullish().parse(entry[traffic]) ?? []).map((flow) => ({
          start: entry.start,
          nodeId: entry.nodeId,
          traffic,
          ...flow,
        })),
      ),
    );
    return { ...window, ...pageOf(rows, input) };
  },
});

export const logStreamGet = defineTool({
  ...HOSTED,
  name: "tailscale_log_stream_get",
  description: "Show where a log is streamed to, with the URL masked. Use it before changing that.",
  seldomUsed: true,
  input: { logType },
  async run(input, context) {
    const stream = await new Api(context).find(logStream, streamPath(input.logType));
    return { ...input, configured: stream !== null, ...anyObject.parse(maskUrls(stream ?? {})) };
  },
});

export const logStreamSet = defineWriteTool({
  ...HOSTED,
  name: "tailscale_log_stream_set",
  description: "Stream a log to a collector, replacing the earlier one. Use it to feed a SIEM.",
  seldomUsed: true,
  input: {
    logType,
    destinationType: z.enum(["splunk", "elastic", "panther", "cribl", "datadog", "axiom", "s3"]),
    url: destinationUrl.optional(),
    user: text,
    token: secretArgument.optional(),
    uploadPeriodMinutes: z.int().min(1).max(1440).optional(),
    compressionFormat: z.enum(["zstd", "gzip", "none"]).optional(),
    s3Bucket: text,
    s3Region: text,
    s3KeyPrefix: text,
    s3AuthenticationType: z.enum(["accesskey", "rolearn"]).optional(),
    s3AccessKeyId: text,
    s3SecretAccessKey: text,
    s3RoleArn: text,
  },
  async plan({ logType: type, ...stream }, draft, { instance }) {
    const needed = stream.destinationType === "s3" ? "s3Bucket" : "url";
    if (!stream[needed]) throw new Failure("invalid_input", `"${needed}" is required for ${stream.destinationType}.`);
    await withStreamSecrets(instance, stream);
    await draft.set(logStreamKind, { logType: type }, stream);
    return { summary: `Stream the ${type} log to ${stream.destinationType}` };
  },
});

export const logStreamStatus = defineTool({
  ...EXTRA,
  name: "tailscale_log_stream_status",
  description: "Show a log stream's counters and last error. Use it when entries do not arrive.",
  input: { logType },
  run: async (input, context) =>
    anyObject.parse(maskUrls(await new Api(context).get(anyObject, `${streamPath(input.logType)}/status`))),
});

export const logStreamDelete = defineWriteTool({
  ...EXTRA,
  name: "tailscale_log_stream_delete",
  description: "Stop streaming a log. Use it when the collector is retired.",
  reversible: false,
  input: { logType },
  plan: (ref, draft) => planDeletion(draft, logStreamKind, ref),
});

export const awsExternalIdCreate = defineWriteTool({
  ...EXTRA,
  name: "tailscale_aws_external_id_create",
  description: "Get an external id for an AWS role's trust policy. Use it before streaming logs to S3 with a role.",
  additive: true,
  reversible: false,
  input: { reusable: z.boolean().default(true) },
  plan: (input, draft) => planAction(draft, awsExternalIdKind, pendingRef().id, input),
});

export const awsTrustPolicyValidate = defineTool({
  ...EXTRA,
  name: "tailscale_aws_trust_policy_validate",
  description:
    "Have Tailscale check that it can assume an AWS role with an external id. Use it after editing the role's trust policy.",
  input: { externalId: id, roleArn: id },
  async run({ externalId, roleArn }, context) {
    const path = tailnetPath`/aws-external-id/${externalId}/validate-aws-trust-policy`;
    const response = await new Api(context).request({
      method: "POST",
      path,
      json: { roleArn },
      repeatable: true,
      accept: [422],
    });
    return response.status === 422
      ? { valid: false, errors: [explainRefusal(response) ?? response.text] }
      : { valid: true, errors: [] };
  },
});
