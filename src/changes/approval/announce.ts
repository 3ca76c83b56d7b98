import { sameData } from "../../formats/data.js";
import { shellWord } from "../../formats/shell-word.js";
import { type Instance, instanceDir } from "../../instance/instance.js";
import { announce } from "../../notify/outbox.js";
import { isApprover, receiversOf } from "../../notify/settings.js";
import { shortened } from "../../notify/text.js";
import { scrubText } from "../../secrets/scrub.js";
import type { Proposal } from "../proposal.js";
import { type Risk, textsOf, worstRisk } from "../risk.js";
import { questionOf } from "./phone-text.js";
import { reasonText } from "./wording.js";

/** The worst risk. That a target is sensitive says little alone, so the risk that opens that row comes with it. */
function worstInFull(risks: readonly Risk[]): string[] {
  const worst = worstRisk(risks);
  const opening = worst?.code === "sensitive_target" && risks.find(({ row }) => row && sameData(row, worst.row));
  return textsOf([opening || undefined, worst].filter((each) => each !== undefined));
}

/** Tells the owner that a change waits: what it does, its worst risk, and the command that approves it. */
export async function announceApproval(instance: Instance, change: Proposal, lapsesAt: number): Promise<void> {
  const { changeId, summary, risks, reason } = change;
  const elsewhere = instance.dir === instanceDir(undefined, {}) ? "" : ` --instance ${shellWord(instance.dir)}`;
  const command = `netwright approve ${changeId}${elsewhere}`;
  const worst = worstInFull(risks);
  const others = textsOf(risks).length - worst.length;
  const more = others > 0 ? ` (and ${others} more)` : "";
  const parts = [
    `${shortened(scrubText(summary), 250)}.`,
    `Risk: ${shortened(scrubText(worst.join(" ")), 450)}${more}`,
    ...(reason ? [`${reasonText(shortened(scrubText(reason), 150))}.`] : []),
    `To approve: ${command}`,
  ];
  const question = receiversOf(instance).some(isApprover) ? questionOf(change, command, lapsesAt) : undefined;
  await announce(instance, { event: "approval_pending", key: changeId, summary: parts.join(" "), changeId, question });
}
