// The console's page bundles this file, so it imports nothing but types.

import type { Route } from "./route.js";

/** What answers at a target, or why that is not known. */
type Occupant = Pick<Route, "program" | "container" | "image" | "targetUnknown">;

/** "redis-server" */
export function occupantText({ program, container, image, targetUnknown }: Occupant): string | undefined {
  if (targetUnknown) return targetUnknown;
  if (container) return `container ${container}, ${image}`;
  return program === "unknown" ? "program unknown" : program;
}

/** "localhost:7777 (redis-server)" */
export function targetText(row: Occupant & Pick<Route, "target">): string {
  const occupant = occupantText(row);
  return occupant ? `${row.target} (${occupant})` : row.target;
}
