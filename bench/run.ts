import { readdirSync } from "node:fs";
import { cpus } from "node:os";
import type { Figure } from "./figure.js";

// `npm run bench -- startup frp` runs only the benchmarks whose file names hold one of those words.
const words = process.argv.slice(2);
const files = readdirSync(import.meta.dirname).filter(
  (file) => file.endsWith(".bench.ts") && (words.length === 0 || words.some((word) => file.includes(word))),
);

console.log(`${cpus().length} × ${cpus()[0].model}, Node ${process.version}`);
for (const file of files) {
  console.log(`\n${file}`);
  try {
    const figures: Figure[] = await (await import(`./${file}`)).default();
    for (const { name, value, unit, target } of figures) {
      const met = value <= (target?.atMost ?? Infinity) && value >= (target?.atLeast ?? -Infinity);
      const bound = target?.atMost === undefined ? `at least ${target?.atLeast}` : `at most ${target.atMost}`;
      const verdict = target ? `  ${met ? "met" : "MISSED"}: ${bound}` : "";
      console.log(
        `  ${name.padEnd(72)} ${`${Number(value.toPrecision(value < 100 ? 3 : 5))} ${unit}`.padStart(14)}${verdict}`,
      );
      if (!met) process.exitCode = 1;
    }
  } catch (error) {
    console.log(`  did not run: ${error.message}`);
    process.exitCode = 1;
  }
}
