import { sameData } from "../../formats/data.js";
import { shellWord } from "../../formats/shell-word.js";
import { type Instance, instanceDir } from "../../instance/instance.js";
import { announce, shortened } from "../../notify/outbox.js";
import { scrubText } from "../../secrets/scrub.js";
import type { Proposal } from "../proposal.js";
import { type Risk, textsOf, worstRisk } from "../risk.js";

/** The worst risk. That a target is sensitive says little alone, so the risk that opens that row comes with it. */
function worstInFull(risks: readonly Risk[]): string[] {
  const worst = worstRisk(risks);
  const opening = worst?.code === "sensitive_target" && risks.find(({ row }) => row && sameData(row, worst.row));
  return textsOf([opening || undefined, worst].filter((each) => each !== undefined));
}

/** Tells the owner that a change waits: what it does, its worst risk, and the command that approves it. */
export function announceApproval(instance: Instance, { changeId, summary, risks }: Proposal): Promise<void> {
  const elsewhere = instance.dir === instanceDir(undefined, {}) ? "" : ` --instance ${shellWord(instance.dir)}`;
  const worst = worstInFull(risks);
  const others = textsOf(risks).length - worst.length;
  const more = others > 0 ? ` (and ${others} more)` : "";
  const parts = [
    `${shortened(scrubText(summary), 250)}.`,
    `Risk: ${shortened(scrubText(worst.join(" ")), 450)}${more}`,
    `To approve: netwright approve ${changeId}${elsewhere}`,
  ];
  return announce(instance, { event: "approval_pending", key: changeId, summary: parts.join(" "), changeId });
}
