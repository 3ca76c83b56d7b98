// What a phone shows of a change that waits. One tap applies it, so the text has all that it opens and every risk.

import { canonicalJson } from "../../formats/data.js";
import { digestOf } from "../../formats/digest.js";
import type { Question } from "../../notify/buttons.js";
import { oneLine, shortened } from "../../notify/text.js";
import { maskUrlPasswords } from "../../secrets/mask.js";
import { scrubText } from "../../secrets/scrub.js";
import { showExposure } from "../plan/exposure-diff.js";
import { exposureLines } from "../plan/exposure-text.js";
import type { Proposal } from "../proposal.js";
import { textsOf } from "../risk.js";
import { describeActor, leaseText, reasonText } from "./wording.js";

/** ntfy cuts a message that passes 4,000 bytes together with its buttons, and says nothing of it on the phone. */
const BYTES_FOR_EFFECTS = 1800;
const BYTES_FOR_REASON = 600;

/** Differs when the stored change is not the one that was shown. */
export function digestOfChange({ changeId, steps, diff, risks, ttlMs, endsAt }: Proposal): string {
  const writes = steps.map(({ kind, ref, after }) => [kind, ref, after]);
  return digestOf(canonicalJson([changeId, writes, diff, textsOf(risks), ttlMs, endsAt]));
}

const clean = (line: string): string => oneLine(maskUrlPasswords(scrubText(line)));

function withinBytes(text: string, bytes: number): string {
  let length = Math.min(text.length, bytes);
  while (Buffer.byteLength(shortened(text, length)) > bytes) length--;
  return shortened(text, length);
}

export function questionOf(change: Proposal, command: string, lapsesAt: number): Question {
  const { summary, risks, warnings, actor, reason } = change;
  const exposure = showExposure(change.exposure, Infinity);
  const effects = [
    ...textsOf(risks).map((risk) => `Risk: ${risk}`),
    ...(exposure ? exposureLines(exposure) : []),
    ...textsOf(warnings.filter(({ code }) => code === "lease")),
  ].map(clean);
  let bytes = 0;
  const shown = effects.filter((line) => (bytes += Buffer.byteLength(line) + 1) <= BYTES_FOR_EFFECTS);
  const isWhole = shown.length === effects.length;
  const lines = [
    withinBytes(clean(summary), 250),
    ...shown,
    !isWhole && `${effects.length - shown.length} more risks and rows do not fit here, so there is no Approve button.`,
    leaseText(change),
    `Asked for by ${withinBytes(clean(describeActor(actor)), 150)}.`,
    reason && reasonText(withinBytes(clean(reason), BYTES_FOR_REASON)),
    `For the whole change: ${command}`,
  ];
  return { text: lines.filter(Boolean).join("\n"), isWhole, digest: digestOfChange(change), lapsesAt };
}
