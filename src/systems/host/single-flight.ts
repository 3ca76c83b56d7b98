/** Callers that ask at the same moment, as the parts of one map do, share one reading. Nothing is kept after it. */
export function singleFlight<T>(read: () => Promise<T>): () => Promise<T> {
  let pending: Promise<T> | undefined;
  return () => (pending ??= read().finally(() => (pending = undefined)));
}
