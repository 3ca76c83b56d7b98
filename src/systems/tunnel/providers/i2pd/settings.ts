import { z } from "zod";
import { duration } from "../../../../formats/duration.js";
import { apiUrl } from "../../daemon-api.js";
import { ownerFileSettings } from "../../owner-file.js";
import type { Tunnel } from "../../provider.js";

export const i2pdSettings = z.strictObject({
  provider: z.literal("i2pd"),
  ...ownerFileSettings,
  pidFile: z.string().min(1).optional(),
  console: apiUrl.optional(),
  consoleUser: z.string().default("i2pd"),
  consolePassword: z.string().optional(),
  readyTimeout: duration.default("15s"),
});

export type I2pdTunnel = Tunnel<z.output<typeof i2pdSettings>>;
