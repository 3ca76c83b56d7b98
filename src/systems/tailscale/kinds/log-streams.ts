import { z } from "zod";
import { resolveSecretArgument } from "../../../changes/guard/secrets.js";
import { defineKind } from "../../../changes/kind.js";
import { risk } from "../../../changes/risk.js";
import type { Instance } from "../../../instance/instance.js";
import { anyObject, Api, tailnetPath } from "../api/api.js";
import { maskUrl, maskUrls, protectUrl } from "../api/destination-url.js";
import { actionKind } from "./shapes.js";

const text = z.string().optional();

/** What can be read back and shown, once the URL is masked. */
export const logStream = z.object({
  destinationType: z.string(),
  url: text,
  user: text,
  uploadPeriodMinutes: z.number().optional(),
  compressionFormat: text,
  s3Bucket: text,
  s3Region: text,
  s3KeyPrefix: text,
  s3AuthenticationType: text,
  s3AccessKeyId: text,
  s3RoleArn: text,
  gcsBucket: text,
  gcsKeyPrefix: text,
  gcsScopes: z.array(z.string()).optional(),
});

const SECRETS = ["token", "s3SecretAccessKey", "gcsCredentials"] as const;
/** The secrets are the arguments as they were given. */
const state = logStream.extend({ token: text, s3SecretAccessKey: text, gcsCredentials: text });

export type LogStream = z.output<typeof state>;

export async function withStreamSecrets(instance: Instance, stream: LogStream): Promise<LogStream> {
  protectUrl(stream.url);
  const resolved = { ...stream };
  for (const key of SECRETS) {
    const argument = stream[key];
    if (argument) resolved[key] = await resolveSecretArgument(instance, argument, { leaves: true });
  }
  return resolved;
}

export function streamPath(logType: string): string {
  return tailnetPath`/logging/${logType}/stream`;
}

export const logStreamKind = defineKind<{ logType: string }, LogStream>({
  type: "api",
  name: "tailscale.log-stream",
  ref: z.object({ logType: z.string() }),
  state,
  label: ({ logType }) => `the ${logType} log stream`,
  redact: maskUrls,
  read: ({ logType }, context) => new Api(context).find(logStream, streamPath(logType)),
  async write({ ref, after }, context) {
    const body = after ? await withStreamSecrets(context.instance, after) : undefined;
    await new Api(context).send(after ? "PUT" : "DELETE", streamPath(ref.logType), body);
  },
  assess({ ref, before, after }) {
    const destination = after?.url ? maskUrl(after.url) : `the bucket ${after?.s3Bucket ?? after?.gcsBucket}`;
    return {
      risks: after ? [risk("sends_data", `It sends the tailnet's ${ref.logType} log to ${destination}.`)] : [],
      irreversible: before ? "the credential of the earlier destination cannot be read back." : undefined,
    };
  },
});

export const awsExternalIdKind = actionKind({
  name: "tailscale.aws-external-id",
  state: z.object({ reusable: z.boolean() }),
  label: () => "the creation of an AWS external id",
  irreversible: "the API cannot delete an external id.",
  run: (_id, json, context) =>
    new Api(context).json(anyObject, { method: "POST", path: tailnetPath`/aws-external-id`, json }),
});
