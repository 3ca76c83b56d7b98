import { z } from "zod";
import type { Instance } from "../../instance/instance.js";

const schema = z.strictObject({
  docker: z
    .string('expected the path of Docker\'s socket, such as "/var/run/docker.sock"')
    .transform((text) => text.replace(/^unix:\/\//, ""))
    .refine((path) => /^(?!\w+:\/\/)./.test(path), 'expected the path of a Unix socket, such as "/var/run/docker.sock"')
    .optional(),
});

export type HostSettings = z.output<typeof schema>;

export function hostSettings(instance: Instance): HostSettings {
  return instance.section("host", schema);
}
