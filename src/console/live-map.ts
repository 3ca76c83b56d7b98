// The map for open pages, which ask for it every two seconds. All of them share one reading, and it is taken again:
//
// - at once, when its pulse (pulse.ts) differs, and twice more soon after, since a program takes a moment to start;
// - otherwise every half minute, for what only a remote API knows, or less often when reading is costly.
//
// Nothing runs while no page asks.

import { rowsOfLeases } from "../exposure/lease-rows.js";
import { readExposure } from "../exposure/map.js";
import type { ExposureMap, ExposurePage } from "../exposure/model.js";
import type { SuiteContext } from "../exposure/sources.js";
import { digestOf } from "../formats/digest.js";
import { notAdopted } from "../host/discovery/discover.js";
import { findSigns, type Signs, takePulse } from "./pulse.js";

/** Past these the page says that there are more, and leaves them to `netwright exposure`. */
const MOST_ROWS = 2000;
const MOST_FINDINGS = 2000;
const FOLLOW_UPS_MS = [1500, 5000];
const SHORTEST_PAUSE_MS = 30_000;
const LONGEST_PAUSE_MS = 300_000;
/** Of one core, for the readings that nothing has prompted. */
const CPU_SHARE = 0.003;

export interface Reading {
  page: ExposurePage;
  rowsOf: ReturnType<typeof rowsOfLeases>;
  digest: string;
  readAt: string;
}

export function pageOfMap({ rows, findings, ...rest }: ExposureMap): ExposurePage {
  return { ...rest, findings: findings.slice(0, MOST_FINDINGS), items: rows.slice(0, MOST_ROWS), total: rows.length };
}

/** `mayReuseProbes`: an open page must not make netwright send requests all day. */
export async function readWholeMap(
  context: SuiteContext,
  mayReuseProbes: boolean,
): Promise<Pick<Reading, "page" | "rowsOf">> {
  const { waysIn, findings, ...map } = await readExposure(context, {}, { mayReuseProbes });
  const missing = await notAdopted(context.instance, context.systems);
  const shown = findings.map(({ subject: _subject, ...finding }) => finding);
  const page = pageOfMap({ ...map, findings: shown, notAdopted: missing.length > 0 ? missing : undefined });
  return { page, rowsOf: rowsOfLeases(waysIn) };
}

export class LiveMap {
  #last: { reading: Reading; signs: Signs; pulse: string; dueAt: number } | undefined;
  #followUps: number[] = [];
  #underWay: Promise<Reading> | undefined;

  /** `fresh` reads it again in any case. */
  current(context: SuiteContext, fresh = false): Promise<Reading> {
    this.#underWay ??= this.#check(context, fresh).finally(() => (this.#underWay = undefined));
    return this.#underWay;
  }

  async #check(context: SuiteContext, fresh: boolean): Promise<Reading> {
    const last = this.#last;
    if (!last || fresh) return this.#read(context, fresh);
    const hasChanged = last.pulse !== (await takePulse(last.signs));
    if (hasChanged) this.#followUps = [...FOLLOW_UPS_MS];
    return hasChanged || performance.now() >= last.dueAt ? this.#read(context) : last.reading;
  }

  async #read(context: SuiteContext, fresh = false): Promise<Reading> {
    const [cpuBefore, readAt] = [process.cpuUsage(), new Date().toISOString()];
    const signs = await findSigns(context);
    // Taken first, so that what happens during the reading prompts another.
    const pulse = await takePulse(signs);
    const { page, rowsOf } = await readWholeMap(context, !fresh);
    const reading = { page, rowsOf, digest: digestOf(JSON.stringify(page), 24), readAt };
    const { user, system } = process.cpuUsage(cpuBefore);
    const affordable = Math.min(Math.max((user + system) / 1000 / CPU_SHARE, SHORTEST_PAUSE_MS), LONGEST_PAUSE_MS);
    this.#last = { reading, signs, pulse, dueAt: performance.now() + (this.#followUps.shift() ?? affordable) };
    return reading;
  }
}
