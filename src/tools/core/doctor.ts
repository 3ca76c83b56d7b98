import { runChecks } from "../../doctor/checks.js";
import { tally } from "../../systems/check.js";
import { defineTool } from "../define.js";
import { listInput, pageOf } from "../list.js";

export const doctor = defineTool({
  name: "doctor",
  description:
    "Check settings, permissions, ports, Vault and each system; a failure names its fix. Use it when a system does not work.",
  input: listInput,
  async run(input, context) {
    const toolsets = new Set(context.catalogue.listed().map(({ toolset }) => toolset));
    const visible = context.systems.filter(({ name }) => toolsets.has(name));
    const checks = await runChecks(context, visible);
    return { ...pageOf(checks, input, { defaultLimit: 200 }), ...tally(checks) };
  },
});
