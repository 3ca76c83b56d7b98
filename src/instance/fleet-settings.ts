import { z } from "zod";
import { isSshHost, SSH_HOST_FORMS } from "../formats/ssh-host.js";
import type { Instance } from "./instance.js";

const sshSettings = {
  wrapper: z.string().optional(),
  identity: z.string().optional(),
  sshConfig: z.string().optional(),
};
const listedHost = z.preprocess(
  (entry) => (typeof entry === "string" ? { host: entry } : entry),
  z.strictObject({
    host: z.string().refine(isSshHost, `expected ${SSH_HOST_FORMS}`),
    name: z.string().min(1).optional(),
    ...sshSettings,
  }),
);
const section = z.strictObject({ hosts: z.array(listedHost).default([]), ...sshSettings });

export function fleetSettings(instance: Instance): z.output<typeof section> {
  return instance.section("fleet", section);
}
