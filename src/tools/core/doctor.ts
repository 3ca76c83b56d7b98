import { runChecks } from "../../doctor/checks.js";
import { tally } from "../../systems/check.js";
import { defineTool } from "../define.js";
import { SYSTEMS } from "../domains.js";
import { listInput, pageOf } from "../list.js";

export const doctor = defineTool({
  name: "doctor",
  title: "Check the set-up",
  description:
    "Check settings, permissions, ports, Vault and each system; a failure names its fix. Use it when a system does not work.",
  input: listInput,
  async run(input, context) {
    const toolsets = new Set(context.catalogue.listed().map(({ toolset }) => toolset));
    // A system without tools has no toolset that a caller could lack.
    const visible = SYSTEMS.filter(({ name, tools }) => !tools || toolsets.has(name));
    const checks = await runChecks(context, SYSTEMS, visible);
    return { ...pageOf(checks, input, { defaultLimit: 200 }), ...tally(checks) };
  },
});
