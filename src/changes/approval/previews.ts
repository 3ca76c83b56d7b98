import { Failure } from "../../errors.js";
import { canonicalJson, isRecord } from "../../formats/data.js";
import { digestOf } from "../../formats/digest.js";
import type { Context } from "../context.js";
import { type Risk, textsOf } from "../risk.js";

/** What a caller is shown of a write before it is made. */
export interface Shown {
  diff: string;
  risks?: readonly string[];
}

export const shownOf = ({ diff, risks }: { diff: string; risks: Risk[] }): Shown => ({ diff, risks: textsOf(risks) });

interface Asked {
  tool: string;
  args: unknown;
  dryRun?: boolean;
  confirm?: boolean;
}

const MOST = 1000;
const TIME = /\d{4}-\d\d-\d\dT\d\d:\d\d[\d:.]*Z/g;

// A plan works out an expiry from the present, so the times that it adds differ from one plan to the next.
const diffDigest = (diff: string): string => digestOf(diff.replace(/^\+.*/gm, (line) => line.replace(TIME, "")));
const riskDigest = (risk: string): string => digestOf(risk.replace(TIME, ""), 32);

const digestsOf = ({ diff, risks = [] }: Shown): { diff: string; risks: string[] } => ({
  diff: diffDigest(diff),
  risks: risks.map(riskDigest),
});

function differenceFrom(seen: ReturnType<typeof digestsOf>, now: Shown): string | undefined {
  if (seen.diff !== diffDigest(now.diff)) return "its diff is different now.";
  const risk = now.risks?.find((each) => !seen.risks.includes(riskDigest(each)));
  return risk && `it has a new risk. ${risk}`;
}

/** How a write differs from what was shown of it earlier, if it does. One risk fewer is no difference. */
export function differenceBetween(earlier: Shown, now: Shown): string | undefined {
  return differenceFrom(digestsOf(earlier), now);
}

/** The same write may be previewed without a `ttl` and confirmed with one. */
function keyOf({ actor }: Context, { tool, args }: Asked): string {
  return digestOf(canonicalJson([actor.client, tool, isRecord(args) ? { ...args, ttl: undefined } : args]), 32);
}

/** Call it with each plan of a write. It notes a preview, and refuses a `confirm` of anything but the last one. */
export function holdToPreview(context: Context, asked: Asked, shown: Shown): void {
  const { previews } = context;
  if (!previews) return;
  const key = keyOf(context, asked);
  const seen = previews.get(key);
  const isPreview = asked.dryRun || (!asked.confirm && Boolean(shown.risks?.length));
  // A write that changes nothing any more can do no harm.
  const difference = !isPreview && asked.confirm && shown.diff !== "" && seen && differenceFrom(seen, shown);
  if (!isPreview && !difference) return;
  previews.delete(key);
  previews.set(key, digestsOf(shown));
  for (const oldest of previews.keys()) if (previews.size > MOST) previews.delete(oldest);
  if (!difference) return;
  throw new Failure(
    "conflict",
    `Something has changed since this write was previewed: ${difference}`,
    "Nothing was written. Check the new diff and risks; repeating the call with confirm: true applies those.",
    { ...shown },
  );
}

/** Once a write is made or handed to a person, the next one like it starts afresh. */
export function forgetPreview(context: Context, asked: Asked): void {
  context.previews?.delete(keyOf(context, asked));
}
