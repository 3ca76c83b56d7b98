import { parseDuration } from "../../formats/duration-text.js";

const CLOCK = /^(\d\d?):(\d\d)$/;
const DATE = /^(\d{4}-\d\d-\d\d)(?:[T ]+(\d\d:\d\d(?::\d\d)?) ?(Z|[+-]\d\d:\d\d)?)?$/i;

/**
 * The end that a person has typed. A duration is added to the present end, a time of day is the next such time, and
 * both times and dates are in the browser's zone unless they name another.
 */
export function readNewEnd(typed: string, presentEnd: number, now = Date.now()): number | undefined {
  const text = typed.trim();
  const more = parseDuration(text.replace(/^\+/, ""));
  if (more) return Math.max(presentEnd, now) + more;
  const [, hours, minutes] = CLOCK.exec(text) ?? [];
  if (Number(hours) < 24 && Number(minutes) < 60) {
    const next = new Date(now);
    next.setHours(Number(hours), Number(minutes), 0, 0);
    return next.getTime() > now ? next.getTime() : next.setDate(next.getDate() + 1);
  }
  const [, day, time = "00:00", zone = ""] = DATE.exec(text) ?? [];
  // Date reads 30 February as a day in March.
  if (!day || !new Date(`${day}T12:00Z`).toJSON()?.startsWith(day)) return undefined;
  return Date.parse(`${day}T${time}${zone.toUpperCase()}`) || undefined;
}
