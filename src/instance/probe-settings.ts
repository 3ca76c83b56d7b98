import { z } from "zod";
import type { Instance } from "./instance.js";

const entryPattern = z.string().min(1).max(1000);

const section = z.strictObject({
  /** Entries that get no request. `*` stands for any text. */
  except: z.array(entryPattern, 'expected a list, such as ["https://login.example.com*"]').default([]),
  /** For an entry, the path that tells whether it is healthy. */
  paths: z
    .record(entryPattern, z.string().regex(/^\/[!-~]{0,999}$/, 'expected a path without spaces, such as "/healthz"'))
    .default({}),
});

export type ProbeSettings = z.output<typeof section>;

/** Undefined unless the owner lets netwright send requests to the entries of its map. */
export function probeSettings(instance: Instance): ProbeSettings | undefined {
  const isOff = !instance.has("probe") || instance.setting("probe") === false;
  return isOff ? undefined : instance.section("probe", section);
}
