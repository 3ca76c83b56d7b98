import type { Command } from "commander";
import { registerCheck } from "../ziti/check.js";
import { registerEnroll } from "../ziti/enroll.js";
import { registerIdentityFile } from "../ziti/identity-file.js";
import { registerRenew } from "../ziti/renew.js";

export function register(program: Command): void {
  const ziti = program
    .command("ziti")
    .description("enroll and renew OpenZiti identities, and check a controller's file");
  registerEnroll(ziti);
  registerIdentityFile(ziti);
  registerRenew(ziti);
  registerCheck(ziti);
}
