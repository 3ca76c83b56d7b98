import { Failure } from "../../errors.js";

// A parsed file takes 80 to 400 times its size, and V8 ends the process when its heap is full. A token takes about 250
// bytes, and a bracket three times that. An edit holds up to three versions of the file.
const BYTES_TO_READ_A_TOKEN = 400;
const BYTES_TO_EDIT_A_TOKEN = 800;
const HEAP_FOR_THE_REST = 96 * 2 ** 20;
const ALWAYS_ALLOWED = 20_000;

/** Returns a function to call with each token of a file. It throws `too_large` before the heap is full. */
export function tokenCounter(file: string, editing: boolean): (token: string) => void {
  const cost = editing ? BYTES_TO_EDIT_A_TOKEN : BYTES_TO_READ_A_TOKEN;
  let tokens = 0;
  let heap: number | undefined;
  return (token) => {
    tokens += token === "[" || token === "{" ? 3 : 1;
    if (tokens <= ALWAYS_ALLOWED) return;
    // Loading this module would slow down every start, since the settings are YAML.
    heap ??= process.getBuiltinModule("node:v8").getHeapStatistics().heap_size_limit;
    if (tokens * cost <= heap - HEAP_FOR_THE_REST) return;
    const mebibytes = Math.round(heap / 2 ** 20);
    throw new Failure(
      "too_large",
      `${file} has too many entries to ${editing ? "edit" : "read"} within this process's memory limit of ${mebibytes} MiB.`,
      `Make the file smaller, or give netwright more memory: NODE_OPTIONS=--max-old-space-size=${4 * mebibytes}.`,
    );
  };
}
