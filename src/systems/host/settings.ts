import { z } from "zod";
import type { Instance } from "../../instance/instance.js";

const schema = z.strictObject({});

export type HostSettings = z.output<typeof schema>;

export function hostSettings(instance: Instance): HostSettings {
  return instance.section("host", schema);
}
