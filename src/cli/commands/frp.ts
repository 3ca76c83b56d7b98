import type { Command } from "commander";
import { registerApply } from "../frp/apply.js";
import { registerImport } from "../frp/import.js";
import { registerInit } from "../frp/init.js";
import { registerInstall } from "../frp/install.js";
import { registerMigrate } from "../frp/migrate.js";
import { registerService } from "../frp/service.js";
import { registerStatus } from "../frp/status.js";
import { registerValidate } from "../frp/validate.js";

export function register(program: Command): void {
  const frp = program.command("frp").description("set up, check and run frpc or frps");
  registerInit(frp);
  registerValidate(frp);
  registerApply(frp);
  registerStatus(frp);
  registerImport(frp);
  registerMigrate(frp);
  registerInstall(frp);
  registerService(frp);
}
