import { type Step, stepsOf } from "../../../../changes/step.js";
import { withItem } from "../../../route-source.js";
import { shareKind } from "./share-kind.js";
import type { Share } from "./shares.js";

export interface PlannedShare extends Pick<Share, "name" | "entry" | "state"> {
  running: Partial<Pick<Share["running"], "closed" | "status">>;
}

/** The agent's shares as the steps will leave them. Each write starts a new share, at a new address. */
export function sharesAfter(now: readonly PlannedShare[], steps: readonly Step[]): readonly PlannedShare[] {
  return stepsOf(steps, shareKind).reduce((shares, { ref: { name }, after: state }) => {
    const entry = state?.mode === "public" ? "https://<chosen-by-zrok>" : `zrok:${name}`;
    const share = state && { name, entry, state, running: { closed: !state.options?.open } };
    return withItem(shares, (own) => own.name === name, share);
  }, now);
}

/** Who else may use a private share, if anyone may. */
export function otherAccounts({ state: { options }, running }: PlannedShare): string | undefined {
  return running.closed ? options?.accessGrants?.join(", ") || undefined : "any zrok account that has its token";
}
