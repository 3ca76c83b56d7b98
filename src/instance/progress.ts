import { AsyncLocalStorage } from "node:async_hooks";

const TICK_MS = 1000;
const current = new AsyncLocalStorage<{ step: string }>();

/** Says what the running call is doing now, for whoever waits for it. */
export function reportStep(step: string): void {
  const progress = current.getStore();
  if (progress) progress.step = step;
}

/** Runs `work`, and tells its latest step every second for as long as it lasts. Quick work tells nothing. */
export async function withProgress<T>(
  step: string,
  tell: (step: string, seconds: number) => void,
  work: () => Promise<T>,
): Promise<T> {
  const progress = { step };
  let seconds = 0;
  const timer = setInterval(() => tell(progress.step, ++seconds), TICK_MS).unref();
  try {
    return await current.run(progress, work);
  } finally {
    clearInterval(timer);
  }
}
