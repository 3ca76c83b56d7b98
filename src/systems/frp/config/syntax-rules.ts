import { ParseError, parseTOML } from "toml-eslint-parser";
import { type ConfigFile, endOfFirstValue } from "./file.js";
import type { LineFault } from "./legacy.js";

/** The syntax that netwright reads, so that the file can be listed and mended, and that frp refuses. */
export function syntaxFaults({ syntax, encoding, expansion }: ConfigFile): LineFault[] {
  const { text } = expansion;
  const refused = (line: number, message: string): LineFault[] => [
    { faultClass: "reading", line: expansion.sourceLine(line), message },
  ];
  const isPlain = encoding.charset === "utf-8" && !encoding.bom;
  if (syntax === "toml" ? !isPlain : syntax === "ini" && encoding.charset !== "utf-8")
    return refused(1, "frp refuses this file in UTF-16 or with a byte-order mark; save it as plain UTF-8.");
  if (!isPlain && syntax !== "ini") {
    const message = "frp reads UTF-16 or a byte-order mark only through its YAML reader; plain UTF-8 is safer.";
    return [{ faultClass: "warning", line: 1, message }];
  }
  try {
    if (syntax === "toml" && /[{\\]/.test(text)) parseTOML(text, { tomlVersion: "1.0" });
    else if (syntax !== "toml" && /^\s*[{/]/.test(text)) JSON.parse(text.slice(0, endOfFirstValue(text)));
    return [];
  } catch (error) {
    return error instanceof ParseError
      ? refused(
          error.lineNumber,
          "frp reads TOML 1.0: a table in braces stays on one line without a final comma, and \\x and \\e are no escapes.",
        )
      : refused(
          1,
          'frp reads a file that starts with "{" as plain JSON: with quoted keys, and without comments or final commas.',
        );
  }
}
