import { z } from "zod";
import { attempt, Failure } from "../../../errors.js";
import type { Api } from "./api.js";

export interface HeadscaleVersion {
  /** Such as `v0.29.2`, or `dev` for a build from source. */
  text: string;
  /** 29 for 0.29.2. A build from source counts as the newest. */
  minor: number;
}

const OLDEST_MINOR = 28;

export function unsupportedVersion(version: string): Failure {
  return new Failure(
    "not_configured",
    `Headscale ${version} is not supported: netwright needs 0.${OLDEST_MINOR} or later. Older releases report tags differently, so access answers would be wrong.`,
    "Upgrade Headscale, one minor release at a time.",
    { unsupportedVersion: version },
  );
}

/** Undefined when there is no `/version`: before 0.27, or behind a proxy that passes only `/api`. */
export async function readVersion(api: Api): Promise<HeadscaleVersion | undefined> {
  const reply = await attempt(() => api.publicPage(z.object({ version: z.string().max(100) }), "/version"));
  if (reply instanceof Failure) {
    if (reply.code === "unavailable") throw reply;
    return undefined;
  }
  // Go calls a build without a tag v0.0.0-<date>.
  const minor = Number(/^v?0\.([1-9]\d*)\./.exec(reply.version)?.[1] ?? Infinity);
  if (minor < OLDEST_MINOR) throw unsupportedVersion(reply.version);
  return { text: reply.version, minor };
}
