import { leaseText, reasonText } from "../changes/approval/wording.js";
import { diffWithDetails } from "../changes/plan/diff.js";
import type { Proposal } from "../changes/proposal.js";
import { textsOf, worstRisk } from "../changes/risk.js";
import { scrubText } from "../secrets/scrub.js";

/** Claude Code shows the first three lines of a prompt, each cut at the terminal's width. */
const WIDTH = 75;

/** One line of the width at most. The middle goes, since a risk names its port or its protection last. */
function fitted(text: string, tail: number): string {
  const characters = Array.from(scrubText(text).replace(/[\s\p{Cc}\p{Cf}]+/gu, " "));
  if (characters.length <= WIDTH) return characters.join("");
  return [...characters.slice(0, WIDTH - tail - 1), "…", ...characters.slice(characters.length - tail)].join("");
}

const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`;

function countsOf({ exposure, risks, steps }: Proposal): string {
  const { opened = [], changed = [], closed = [] } = exposure ?? {};
  const open = opened.filter(({ audience }) => audience === "internet").length;
  const effects = [
    opened.length > 0 && `opens ${opened.length}${open > 0 ? ` (${open} public)` : ""}`,
    changed.length > 0 && `changes ${changed.length}`,
    closed.length > 0 && `closes ${closed.length}`,
  ].filter((part) => part !== false);
  return [
    counted(textsOf(risks).length, "risk"),
    ...(effects.length > 0 ? effects : [counted(steps.length, "edit")]),
  ].join(", ");
}

/** What a person is asked. The first three lines are enough to say no; all the details follow. */
export function approvalPrompt(change: Proposal): string {
  const { changeId, summary, risks, warnings, uncheckedRule, reason } = change;
  return [
    fitted(`Risk: ${worstRisk(risks)?.text ?? uncheckedRule ?? "none is known."}`, 32),
    fitted(`${countsOf(change)}: ${summary}`, 0),
    `${leaseText(change)} Id: ${changeId}`,
    "",
    summary,
    ...textsOf(risks).map((risk) => `Risk: ${risk}`),
    ...textsOf(warnings).map((warning) => `Warning: ${warning}`),
    ...(reason ? [reasonText(reason)] : []),
    "",
    diffWithDetails(change),
  ].join("\n");
}
