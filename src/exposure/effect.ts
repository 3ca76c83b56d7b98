// The exposure diff, as the write path calls it. For a planned change it:
//
// 1. reads the routes before and after (planned-network.ts),
// 2. finds the rows that open, change and close (moves.ts, differences.ts),
// 3. looks up what answers at the targets that open (opened-targets.ts), and
// 4. words the risks (risks.ts), and lists as doubts what a source that could not be read leaves unknown.

import type { Comparison, Doubt } from "../changes/plan/comparison.js";
import type { ExposureDiff } from "../changes/plan/exposure-diff.js";
import { asWarning } from "../changes/risk.js";
import type { ExposureMapper } from "../changes/write-context.js";
import { messageOf } from "../errors.js";
import { isLoopback, reachable } from "../formats/address.js";
import { distinct } from "../formats/maps.js";
import { probeSettings } from "../instance/probe-settings.js";
import { plannedRowOf } from "../routes/rows.js";
import { logLine } from "../secrets/scrub.js";
import { configuredSystems } from "../systems/registry.js";
import type { System } from "../systems/system.js";
import { askBeforeOpening } from "./before-opening.js";
import { type Differences, findDifferences } from "./differences.js";
import { recordWrite } from "./history/record.js";
import { interplayIn } from "./interplay.js";
import { rememberWrite } from "./known-routes.js";
import { receiverAt } from "./network.js";
import { identifyOpened } from "./opened-targets.js";
import { type PlannedNetwork, readPlannedNetwork, type Unread } from "./planned-network.js";
import { risksOf } from "./risks.js";
import type { SystemReceiver } from "./sources.js";

const belongsTo = (receiver: SystemReceiver, { system, name }: Unread): boolean =>
  receiver.system === system.name && (receiver.source ?? name) === name;

function diffOf({ opened, closed, changed }: Differences, { remote }: PlannedNetwork): ExposureDiff {
  return {
    opened: opened.map(({ row }) => plannedRowOf(row)),
    closed: closed.map(({ row, stillServed }) => ({ ...plannedRowOf(row), stillServed: stillServed || undefined })),
    changed: changed.map(({ row, before, heir, settings, widenedChecks }) => {
      const names = [...(row.target === before.target ? settings : []), ...widenedChecks];
      return {
        ...plannedRowOf(row),
        before: plannedRowOf(before),
        ...(names.length > 0 && { settings: names }),
        ...(heir && { inheritedBy: heir.hops.length > 1 ? heir.hops.at(-1) : heir.entry }),
      };
    }),
    remote: Object.keys(remote).length > 0 ? remote : undefined,
  };
}

/** What a source that could not be read leaves open. Nothing, for a change that only closes. */
function doubtsAbout(
  unread: Unread,
  { opened, changed }: ExposureDiff,
  network: PlannedNetwork,
  receiving: ReadonlySet<string>,
): Doubt[] {
  const { system, name, reason, age } = unread;
  const doubt = (question: string, rows: Doubt["rows"]): Doubt[] =>
    rows.length > 0 ? [{ source: name, reason, question, rows, age }] : [];
  const rows = [...opened, ...changed.map((row) => ({ ...row, redirects: row.target !== row.before.target }))];
  const behind = rows.filter((row) => system.forwards && receiving.has(row.system));
  const ports = network.receivers.filter((receiver) => belongsTo(receiver, unread));
  const inFront = rows.filter(({ audience, endpoint }) => {
    if (!system.receives || !endpoint || audience === "local") return false;
    return ports.length > 0 ? receiverAt(ports, endpoint) !== undefined : isLoopback(reachable(endpoint).host);
  });
  return [
    ...doubt(
      `Whether ${name} leads to this route from outside`,
      behind.map((row) => ({ ...row, system: system.name, audience: undefined, entry: undefined })),
    ),
    ...doubt(
      `What this opens behind ${name}`,
      inFront.map((row) => ({ ...row, target: undefined })),
    ),
  ];
}

/** Works out the map as it would be after a change, and compares. */
export function exposureMapper(systems: readonly System[]): ExposureMapper {
  const receiving = new Set(systems.filter(({ receives }) => receives).map(({ name }) => name));
  return {
    async compare(context, steps, asking, baseline): Promise<Comparison> {
      const network = await readPlannedNetwork(context, systems, steps, asking, baseline);
      // A router whose routes are not known is not followed, so that a chain ends at its port.
      const receivers = network.receivers.filter(
        (receiver) => !network.unread.some((unread) => belongsTo(receiver, unread)),
      );
      const found = findDifferences({ ...network, receivers });
      const identified = await identifyOpened({ ...context, systems }, found, asking);
      const { notes } = identified;
      const { differences, risks: ofAsking } =
        asking === "never" || baseline
          ? { ...identified, risks: [] }
          : await askBeforeOpening({ ...context, systems }, identified.differences, { ...network, receivers });
      const diff = diffOf(differences, network);
      const doubts = network.unread.flatMap((unread) => doubtsAbout(unread, diff, network, receiving));
      doubts.push(...identified.doubts);
      const { risks, warnings } = risksOf(differences);
      risks.push(...ofAsking);
      const endangered = differences.endangered.map(({ row, settings }) => ({ ...plannedRowOf(row), settings }));
      const passed = [...differences.opened, ...differences.changed].flatMap(({ chain }) => chain.routes);
      const passes = distinct(passed.flatMap(({ endpoint }) => receiverAt(network.receivers, endpoint)?.system ?? []));
      const forwarding = configuredSystems(systems, context.instance).filter(({ forwards }) => forwards);
      const interplay = interplayIn(network, differences, passes, forwarding);
      return {
        diff,
        endangered,
        risks,
        warnings: [...warnings, ...notes.map(asWarning)],
        doubts,
        passes,
        ...interplay,
      };
    },
    async beginProof(context, diff) {
      const settings = probeSettings(context.instance);
      return settings && (await import("./probe/proof.js")).beginProof({ ...context, systems }, settings, diff);
    },
    noteApplied: ({ instance }, changeId, diff) =>
      recordWrite(instance, changeId, diff).catch((error: unknown) =>
        logLine(`The history lacks the change ${changeId}: ${messageOf(error)}`),
      ),
    async noteWrite({ instance }, { remote = {} }) {
      for (const [key, added] of Object.entries(remote)) await rememberWrite(instance, key, added);
    },
  };
}
