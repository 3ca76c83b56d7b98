import { Failure } from "../src/errors.js";
import { valueAt } from "../src/formats/data.js";
import { iniFormat } from "../src/formats/ini/index.js";
import { jsonFormat } from "../src/formats/json/index.js";
import { tomlFormat } from "../src/formats/toml/index.js";
import { yamlFormat } from "../src/formats/yaml/index.js";
import { StandIns } from "../src/systems/frp/config/template/stand-ins.js";
import type { Figure } from "./figure.js";

const FILE = "sample";
const GROWTH = 8;
const ROUNDS = 6;

const each = (count: number, part: (n: number) => string, separator = "") =>
  Array.from({ length: count }, (_, n) => part(n)).join(separator);

const read = (format, text) => format.parse(text, FILE);

/** Changes every value of the map `m`. */
function rewrite(format, text) {
  const changed = Object.keys(read(format, text).data.m).map((key) => [key, "changed"]);
  format.set(text, FILE, ["m"], Object.fromEntries(changed));
}

/** Takes the last item out of the list `l`, and puts it back as an undo does. */
function putBack(format, text) {
  const list = valueAt(read(format, text).data, ["l"]);
  const path = ["l", list.length - 1];
  const source = format.sourceOf(text, FILE, path);
  format.insert(format.remove(text, FILE, path), FILE, ["l"], list.length - 1, list.at(-1), source);
}

const removeMap = (format, text) => format.remove(text, FILE, ["m"]);

function expandAndHide(_format, text) {
  const standIns = new StandIns(FILE);
  standIns.expand(text, { A: "a" });
  standIns.reveal(standIns.hide(text, "toml"));
}

/** For each format, inputs that repeat one thing: its name, the smaller count, the text, and what is done to it. */
const SHAPES = {
  YAML: [
    yamlFormat,
    ["keys", 1000, (n) => `m:\n${each(n, (i) => `  k${i}: v\n`)}`, rewrite],
    ["keys on one line", 1000, (n) => `m: {${each(n, (i) => `k${i}: v`, ", ")}}\n`, rewrite],
    ["items", 300, (n) => `l:\n${each(n, (i) => `  - a: ${i}\n`)}`, putBack],
    ["comments", 1000, (n) => `l:\n  - 1\n${"  # c\n".repeat(n)}  - 2\n`, putBack],
    ["blank lines", 2000, (n) => `l:\n  - 1\n${"\n".repeat(n)}  - 2\n`, putBack],
    ["quotes in a value", 4000, (n) => `l: [\n  1,\n  a${'\\"'.repeat(n)}\n ]\n`, putBack],
    ["aliases", 1000, (n) => `a: &a 1\nl:\n${"  - *a\n".repeat(n)}`, read],
    ["errors", 500, (n) => "a: b: c\n".repeat(2) + "]\n".repeat(n), read],
    ["open brackets", 20_000, (n) => "[".repeat(n), read],
  ],
  TOML: [
    tomlFormat,
    ["keys", 2000, (n) => `[m]\n${each(n, (i) => `k${i} = "v"\n`)}`, rewrite],
    ["keys on one line", 2000, (n) => `m = {${each(n, (i) => `k${i} = "v"`, ", ")}}\n`, rewrite],
    ["dotted keys", 500, (n) => `[m]\n${each(n, (i) => `k${i}.a = 1\n`)}`, rewrite],
    ["tables", 500, (n) => each(n, (i) => `[[l]]\na = ${i}\n\n`), putBack],
    ["nested tables", 1000, (n) => each(n, (i) => `[m.k${i}]\na = 1\n[o.k${i}]\n`), removeMap],
    ["comments", 2000, (n) => `[[l]]\n${"# c\n".repeat(n)}[[l]]\n`, putBack],
    ["characters in a value", 10_000, (n) => `l = [1, "${"a".repeat(n)}"]\n`, putBack],
    ["digits", 10_000, (n) => `l = [1, 0.${"1".repeat(n)}]\n`, putBack],
    ["dots in a key", 5000, (n) => `${"a.".repeat(n)}a = 1\n`, read],
  ],
  HuJSON: [
    jsonFormat,
    ["keys", 3000, (n) => `{"m": {\n${each(n, (i) => `  "k${i}": "v",\n`)}}}\n`, rewrite],
    ["keys on one line", 3000, (n) => `{"m": {${each(n, (i) => `"k${i}": "v"`, ", ")}}}\n`, rewrite],
    ["items", 1000, (n) => `{"l": [\n${each(n, (i) => `  {"a": ${i}},\n`)}]}\n`, putBack],
    ["comments with blank lines", 500, (n) => `{"l": [\n1,\n${"/*\n\n*/\n".repeat(n)}2,\n]}\n`, putBack],
    ["characters in a value", 500_000, (n) => `{"l": [\n1,\n"${"a".repeat(n)}",\n]}\n`, putBack],
    ["open comments", 20_000, (n) => "/* ".repeat(n), read],
  ],
  "frp's templates": [
    undefined,
    ["values on one line", 2000, (n) => `a = "${"{{ .Envs.A }}".repeat(n)}"\n`, expandAndHide],
    ["conditions on one line", 2000, (n) => `a = "${"{{ if 1 }}a{{ end }}".repeat(n)}"\n`, expandAndHide],
    [
      "variables and blocks",
      1000,
      (n) => each(n, (i) => `{{ $v${i} := 1 }}{{ if 1 }}\na = 1\n{{ end }}\n`),
      expandAndHide,
    ],
    ["items of a range", 4000, (n) => `{{ range ${n} }}a{{ . }} = "{{ $.Envs.A }}"\n{{ end }}`, expandAndHide],
    ["arguments", 5000, (n) => `{{ print ${"1 ".repeat(n)}}}`, expandAndHide],
    ["spaces", 50_000, (n) => `${" ".repeat(n)}a{{ 1${" ".repeat(n)}}}${" ".repeat(n)}b{{- 1 }}`, expandAndHide],
    ["open comments", 20_000, (n) => "{{/* ".repeat(n), expandAndHide],
    ["open quotes", 20_000, (n) => `{{ "${'\\"'.repeat(n)}`, expandAndHide],
  ],
  INI: [
    iniFormat,
    ["keys", 2000, (n) => `[m]\n${each(n, (i) => `k${i} = v\n`)}`, rewrite],
    ["repeated sections", 1000, (n) => each(n, (i) => `[m]\nk${i} = v\n`), rewrite],
    ["sections", 2000, (n) => each(n, (i) => `[m]\na = 1\n\n[o${i}]\n`), removeMap],
    ["spaces after a header", 100_000, (n) => `[m]${" ".repeat(n)}x\n`, read],
    ["comments", 10_000, (n) => `[o]\n${"# c\n".repeat(n)}[m]\n`, removeMap],
  ],
};

/** The processor time of one run. A clear error is an answer too; any other ends the benchmark. */
function cost(work: () => unknown) {
  const before = process.cpuUsage();
  try {
    work();
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
  }
  const { user, system } = process.cpuUsage(before);
  // Below a millisecond, the ratio of two times is noise.
  return Math.max(user + system, 1000);
}

/** The quickest run of each task. They take turns, so that a busy moment slows them all alike. */
function leastCosts(tasks: (() => unknown)[]) {
  const rounds = Array.from({ length: ROUNDS }, () => tasks.map(cost));
  return tasks.map((_, index) => Math.min(...rounds.map((round) => round[index])));
}

/** Linear work gives about 1, and quadratic work about 8. */
export default function growth(): Figure[] {
  return Object.entries(SHAPES).flatMap(([name, [format, ...shapes]]) =>
    shapes.map(([what, count, textOf, use]) => {
      const [large, small] = leastCosts([count * GROWTH, count].map(textOf).map((text) => () => use(format, text)));
      return {
        name: `${name}: time for each of ${count * GROWTH} ${what}, against ${count}`,
        value: large / small / GROWTH,
        unit: "×",
        target: { atMost: 2.5 },
      };
    }),
  );
}
