import type { Audience } from "../routes/audience.js";
import { hasPort } from "../routes/ports.js";
import { type PlannedRow, portsOf } from "../routes/rows.js";

export interface ExposureFilter {
  audience?: Audience;
  /** At which the row is entered. */
  system?: string;
  /** Of the target or of the entry. */
  port?: number;
}

type Filterable = Pick<PlannedRow, "audience" | "system" | "entry" | "endpoint" | "ports">;

export function passesFilter(row: Filterable, { audience, system, port }: ExposureFilter): boolean {
  if ((audience && row.audience !== audience) || (system && row.system !== system)) return false;
  return port === undefined || hasPort(portsOf(row), port);
}
