import { readFileSync } from "node:fs";

/** What differs from run to run and is typed again later: a change's id, a link's file, its secret, a share's port. */
const VALUE = /\bc[\da-f]{12}\b|(?<=link-phone-)[\da-f]{8}|nwg_[\w-]+|\b28593\b/g;
const nameOf = (value: string) => `v${value.replaceAll("-", "_")}`;

/** Each `$ command` of a page's console blocks, with the output below it and the heading above it. */
export function stepsOf(page: string) {
  return readFileSync(page, "utf8")
    .split(/^## /m)
    .flatMap((section) =>
      [...section.matchAll(/^```console\n(.*?)^```/gms)]
        .flatMap(([, block]) => block.split(/^\$ /m).slice(1))
        .map((step) => {
          const [command, ...output] = step.split("\n");
          return { heading: section.split("\n")[0], command, output: output.join("\n") };
        }),
    );
}

/** Without times, and without the padding of columns. */
export const normalised = (text: string) =>
  text
    .replace(/\d{4}-\d\d-\d\d[T ][\d:.]+Z?/g, "TIME")
    .replace(/ +/g, " ")
    .replace(/ $/gm, "")
    .trim();

/** `…` stands for any text. A value that has not been seen yet is captured, under its name in the page. */
export function patternOf(output: string, values: Record<string, string>) {
  const captured = new Set<string>();
  const source = normalised(output)
    .replace(/[$()*+.?[\\\]^{|}]/g, "\\$&")
    .replaceAll("…", ".*")
    .replace(VALUE, (value) => {
      const name = nameOf(value);
      if (name in values || captured.has(name)) return values[name] ?? `\\k<${name}>`;
      captured.add(name);
      return `(?<${name}>[\\w-]+)`;
    });
  return new RegExp(`^${source}$`, "s");
}

/** A command of the page, with the values that the reader was shown. */
export const withValues = (command: string, values: Record<string, string>) =>
  command.replace(VALUE, (value) => values[nameOf(value)]);
