import { withProgress } from "../instance/progress.js";
import { scrubText } from "../secrets/scrub.js";

const CLEAR_LINE = "\r\u001b[K";

/** On a terminal, shows on one line of stderr what slow work is doing. `work` must not print or ask. */
export async function showingProgress<T>(first: string, work: () => Promise<T>): Promise<T> {
  const { stderr } = process;
  if (!stderr.isTTY || process.env.TERM === "dumb") return work();
  let shown = false;
  const show = (step: string, seconds: number): void => {
    const text = scrubText(step).replace(/[\p{Cc}\p{Cf}]/gu, " ");
    // A line that wraps could not be cleared.
    stderr.write(`${CLEAR_LINE}${text.slice(0, (stderr.columns || 80) - 12)}… ${seconds} s`);
    shown = true;
  };
  try {
    return await withProgress(first, show, work);
  } finally {
    if (shown) stderr.write(CLEAR_LINE);
  }
}
