import { setTimeout as sleep } from "node:timers/promises";

/** Asks until the answer is final or the time is up, and gives the last answer. */
export async function poll<T>(waitMs: number, ask: () => Promise<T>, isFinal: (answer: T) => boolean): Promise<T> {
  const deadline = Date.now() + waitMs;
  for (let pause = 20; ; pause = Math.min(pause * 2, 400)) {
    const answer = await ask();
    if (isFinal(answer) || Date.now() >= deadline) return answer;
    await sleep(pause);
  }
}
