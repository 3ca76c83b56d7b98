import { InvalidArgumentError, Option } from "commander";
import { parseDuration } from "../../formats/duration.js";

const LONGEST_MS = 3_600_000;

/** `--timeout`, in milliseconds. */
export function timeoutFlag(): Option {
  return new Option("--timeout <duration>", "how long a host may take").default(60_000, "60s").argParser((text) => {
    const ms = parseDuration(text) ?? 0;
    if (ms <= 0 || ms > LONGEST_MS) throw new InvalidArgumentError('Give a duration of up to an hour, such as "30s".');
    return ms;
  });
}
