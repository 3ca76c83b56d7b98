import { z } from "zod";

export const portRange = z.object({ low: z.number(), high: z.number() });

export type PortRange = z.output<typeof portRange>;

export const EVERY_PORT: PortRange = { low: 0, high: 65_535 };

export const onlyPort = (port: number): PortRange[] => [{ low: port, high: port }];

export const hasPort = (ranges: readonly PortRange[], port: number): boolean =>
  ranges.some(({ low, high }) => low <= port && port <= high);

/** Reads "22" or "6000-6100". */
export function parseRange(text: string): PortRange | undefined {
  const [, low, high = low] = /^(\d+)(?:-(\d+))?$/.exec(text.trim()) ?? [];
  return low === undefined ? undefined : { low: Number(low), high: Number(high) };
}

/** Whether a list such as "80,8000-8100" or "*" has the port. */
export function listHasPort(list: string, port: number): boolean {
  return list === "*" || list.split(",").some((text) => hasPort([parseRange(text) ?? []].flat(), port));
}
