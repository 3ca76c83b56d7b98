import fc from "fast-check";

const minutes = Number(process.env.NETWRIGHT_FUZZ_MINUTES ?? 0);
const seed = process.env.NETWRIGHT_FUZZ_SEED;

/**
 * The parameters of `fc.assert` for a fuzz test: `runs` cases from a fixed seed. With NETWRIGHT_FUZZ_MINUTES each
 * test runs that long from a random seed, and NETWRIGHT_FUZZ_SEED repeats the run that a failure names.
 */
export function fuzzRuns(runs: number) {
  if (minutes === 0) return { numRuns: runs, seed: Number(seed ?? 1) };
  return { numRuns: Number.MAX_SAFE_INTEGER, interruptAfterTimeLimit: minutes * 60_000, ...(seed && { seed: +seed }) };
}

const AWKWARD = ["\n", "\r\n", "\r", "\t", " ", "\0", "\uFEFF", "\u2028", "é", "😀", "\\", '"', "'", "__proto__"];

/** Text that is nearly right: one of `samples`, with a few pieces cut out, repeated, or put in from `tokens`. */
export function damaged(samples: string[], tokens: string[] = []) {
  const edit = fc.record({
    at: fc.nat(),
    length: fc.nat(12),
    copies: fc.nat(2),
    token: fc.constantFrom("", ...tokens, ...AWKWARD),
  });
  return fc.tuple(fc.constantFrom(...samples), fc.array(edit, { maxLength: 4 })).map(([sample, edits]) =>
    edits.reduce((text, { at, length, copies, token }) => {
      const start = at % (text.length + 1);
      return (
        text.slice(0, start) + token + text.slice(start, start + length).repeat(copies) + text.slice(start + length)
      );
    }, sample),
  );
}
