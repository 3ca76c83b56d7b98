import { hostname } from "node:os";
import { pendingApprovals } from "../../changes/approval/approvals.js";
import { guardOf } from "../../changes/guard/guard.js";
import { openLeases, overdueChanges } from "../../changes/leases/listing.js";
import { serverTimeZone } from "../../changes/leases/ttl.js";
import { guardChecks } from "../../doctor/guard-checks.js";
import { messageOf } from "../../errors.js";
import { copyRefusal, originalOf } from "../../instance/identity.js";
import { VERSION } from "../../instance/package.js";
import { configuredSystems } from "../../systems/registry.js";
import { defineTool } from "../define.js";

export const serverInfo = defineTool({
  name: "server_info",
  description:
    "Show which instance this is, its systems, and what the owner's guard allows. Use it first, and after a refusal.",
  resource: { path: "info", description: "The instance and its guard" },
  compact: true,
  core: true,
  async run(_input, context) {
    const { instance, systems, catalogue, actor } = context;
    const warnings = (await guardChecks(instance)).map(({ detail }) => detail);
    await context.registry.checkSettings(instance).catch((error: unknown) => {
      warnings.push(`No write runs until netwright.yaml is corrected. ${messageOf(error)}`);
    });
    const original = await originalOf(instance);
    if (original !== undefined) warnings.unshift(copyRefusal(instance, original).message);
    const configured = configuredSystems(systems, instance);
    const active = original === undefined ? await openLeases(instance) : [];
    const overdue = await overdueChanges(instance);
    const off = catalogue.switchedOff();
    return {
      name: instance.setting("name") ?? hostname(),
      version: VERSION,
      instance: instance.dir,
      now: new Date().toISOString(),
      timeZone: serverTimeZone(),
      actor,
      readOnly: catalogue.readOnly,
      toolsets: [...new Set(catalogue.listed().map(({ toolset }) => toolset))],
      toolsetsOff: off.length > 0 ? Object.fromEntries(off.map(({ toolset, turnOn }) => [toolset, turnOn])) : undefined,
      notConfigured: systems.filter((system) => !configured.includes(system)).map(({ name }) => name),
      guard: guardOf(instance),
      warnings: warnings.length > 0 ? warnings : undefined,
      leases: {
        total: active.length,
        next: active
          .slice(0, 10)
          .map(({ changeId, expiresAt, overdue: late }) => ({ changeId, expiresAt, overdue: late })),
      },
      overdue: overdue.length > 0 ? { total: overdue.length, first: overdue.slice(0, 5) } : undefined,
      pendingApprovals: (await pendingApprovals(instance)).map(({ change }) => change.changeId),
    };
  },
});
