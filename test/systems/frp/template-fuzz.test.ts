import fc from "fast-check";
import { expect, test } from "vitest";
import { Failure } from "../../../src/errors.js";
import { UTF8 } from "../../../src/formats/text.js";
import { parseConfigFile } from "../../../src/systems/frp/config/file.js";
import { evaluate } from "../../../src/systems/frp/config/template/evaluate.js";
import { parseTemplate } from "../../../src/systems/frp/config/template/parse.js";
import { StandIns } from "../../../src/systems/frp/config/template/stand-ins.js";
import { damaged, fuzzRuns } from "../../support/fuzz.js";
import { REFUSED_TEMPLATES, TEMPLATE_ENV, TEMPLATES } from "./template-samples.js";

const run = (text: string) => evaluate({ text, file: "f", nodes: parseTemplate(text, "f") }, TEMPLATE_ENV);

function attempt<T>(work: () => T): T | Failure {
  try {
    return work();
  } catch (error) {
    if (error instanceof Failure) return error;
    throw error;
  }
}

test.each(TEMPLATES)("%s prints what Go prints", (text, printed) => {
  const { pieces, gaps } = run(text);
  expect([pieces.map((piece) => piece.text).join(""), gaps.size]).toEqual([printed, 0]);
});

test.each(REFUSED_TEMPLATES)("%s is refused, as by Go", (text) => {
  const result = attempt(() => run(text));
  const refusals =
    result instanceof Failure ? [result] : [...result.gaps.values()].filter(({ cause }) => cause.why === "refused");
  expect(refusals).toHaveLength(1);
});

const FILES = [
  ...TEMPLATES.map(([text]) => `user = '''${text}'''\n`),
  'serverPort = {{ or .Envs.PORT 7000 }}\n{{- range $_, $v := parseNumberRangePair "1-2" "3-4" }}\n[[proxies]]\nname = "p{{ $v.First }}"\n{{- end }}\n',
  '{{ if .Envs.HOST }}\nuser = "{{ if .Envs.A }}a{{ else if .Envs.HOST }}b{{ end }}"\n{{ else }}\n  # {{ .Envs.A }}\n{{ end }}\n',
];
const TOKENS = [
  "{{",
  "}}",
  "{{- ",
  " -}}",
  "{{ end }}",
  "{{ else }}",
  "{{ range 3 }}",
  "/*",
  "*/",
  "(",
  ")",
  "|",
  "`",
  "$",
  ".",
  ":=",
  "%",
  "nil",
  "9e9",
];

test("a damaged template is read, or refused with its file; hiding it for an edit loses no byte", () => {
  fc.assert(
    fc.property(damaged(FILES, TOKENS), fc.constantFrom("toml", "yaml", "json"), (text, syntax) => {
      const file = attempt(() =>
        parseConfigFile({ path: "/f.toml", name: "f.toml", text, encoding: UTF8 }, "client", TEMPLATE_ENV),
      );
      expect(file instanceof Failure ? file.message : "f.toml").toMatch(/^f\.toml/);
      const standIns = new StandIns("f.toml");
      const hidden = attempt(() => standIns.hide(text, syntax));
      expect(hidden instanceof Failure ? text : standIns.reveal(hidden)).toBe(text);
    }),
    fuzzRuns(1000),
  );
});

test.each([
  ['{{ define "a" }}{{ template "a" }}{{ template "a" }}{{ end }}{{ template "a" }}'],
  ['{{ $a := "xx" }}{{ range 64 }}{{ $a = print $a $a }}{{ end }}'],
  ["{{ range 999999999 }}{{ end }}"],
])("%s ends with a clear error", (text) => {
  expect(attempt(() => run(text))).toMatchObject({ code: "too_large" });
});
