import { expect, it } from "vitest";
import { decodeText } from "../../../src/formats/text.js";
import { lintConfig, parseConfig } from "../../../src/systems/tunnel/providers/cloudflared/config-file.js";
import { LINT_CASES } from "./cloudflared-cases.js";

const read = (text) => parseConfig("config.yml", decodeText(Buffer.from(text), "config.yml"));

it.each(LINT_CASES)("%s", (_name, text, level, words) => {
  const findings = level ? { [level]: [expect.stringMatching(words)] } : {};
  expect(lintConfig(read(text))).toEqual({ errors: [], warnings: [], ...findings });
});

it.each([
  ["url: localhost:8000/app", "http://localhost:8000"],
  ["bastion: true", "bastion"],
  ["unix-socket: /run/app.sock\ningress:\n  - # none yet", "unix:/run/app.sock"],
])("finds the one service of %j", (text, service) => {
  expect(read(text).served.rules).toMatchObject([{ hostname: "", service }]);
});
