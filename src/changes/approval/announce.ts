import { shellWord } from "../../formats/shell-word.js";
import { type Instance, instanceDir } from "../../instance/instance.js";
import { announce, shortened } from "../../notify/outbox.js";
import { scrubText } from "../../secrets/scrub.js";
import type { Proposal } from "../proposal.js";
import { worstRisk } from "../worst-risk.js";

/** What a port is usually for follows the risk that opens it, and says little without it. */
function worstInFull(risks: readonly string[]): string[] {
  const index = risks.indexOf(worstRisk(risks) ?? "");
  const isCallOut =
    /^(Port \d|The target )/.test(risks[index] ?? "") && /^It (makes|opens) /.test(risks[index - 1] ?? "");
  return risks.slice(isCallOut ? index - 1 : index, index + 1);
}

/** Tells the owner that a change waits: what it does, its worst risk, and the command that approves it. */
export function announceApproval(instance: Instance, { changeId, summary, risks }: Proposal): Promise<void> {
  const elsewhere = instance.dir === instanceDir(undefined, {}) ? "" : ` --instance ${shellWord(instance.dir)}`;
  const worst = worstInFull(risks);
  const more = risks.length > worst.length ? ` (and ${risks.length - worst.length} more)` : "";
  const parts = [
    `${shortened(scrubText(summary), 250)}.`,
    `Risk: ${shortened(scrubText(worst.join(" ")), 450)}${more}`,
    `To approve: netwright approve ${changeId}${elsewhere}`,
  ];
  return announce(instance, { event: "approval_pending", key: changeId, summary: parts.join(" "), changeId });
}
