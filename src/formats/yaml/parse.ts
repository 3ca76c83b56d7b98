import { isDeepStrictEqual } from "node:util";
import {
  Composer,
  type CST,
  type ErrorCode,
  isMap,
  isNode,
  isScalar,
  isSeq,
  Lexer,
  type ParsedNode,
  Parser,
} from "yaml";
import { SyntaxFailure } from "../../errors.js";
import { LIMITS } from "../../limits.js";
import type { DataPath } from "../data.js";
import type { ParsedDocument } from "../format.js";
import { lineFinder, refuseLoneReturns } from "../lines.js";
import { tooDeep } from "../plain-data.js";
import { RecentParses } from "../recent-parses.js";
import { tokenCounter } from "./memory.js";
import { dataOf, type Dialect, keyOf } from "./values.js";

export interface YamlDocument extends ParsedDocument {
  root: ParsedNode | null;
}

// The library's own messages can quote the file, which may hold secrets.
const REASONS: Partial<Record<ErrorCode, string>> = {
  BAD_DQ_ESCAPE: "a backslash in double quotes starts an unknown escape; put a Windows path in single quotes",
  BAD_INDENT: "the indentation is wrong, or a bracket is not closed",
  BAD_SCALAR_START: "a value that starts with this character needs quotes",
  BLOCK_AS_IMPLICIT_KEY: 'the indentation is wrong, or a value that holds ": " needs quotes',
  MISSING_CHAR: 'a quote, bracket, comma, space, "-" or ":" is missing',
  MULTILINE_IMPLICIT_KEY: 'a key lacks its ": ", or the indentation is wrong',
  TAB_AS_INDENT: "a tab is used for indentation; use spaces",
};

function* tokensOf(
  text: string,
  placeOf: (offset: number) => string,
  count: (token: string) => void,
): Generator<CST.Token> {
  const parser = new Parser();
  // A CRLF file that lost its last byte ends in a carriage return, which the library would take for a value.
  for (const lexeme of new Lexer().lex(text.endsWith("\r") ? `${text.slice(0, -1)}\n` : text)) {
    count(lexeme);
    yield* parser.next(lexeme);
    // The stack also holds the document and the scalar being read.
    if (parser.stack.length > LIMITS.nesting + 2) throw tooDeep(placeOf(parser.offset));
  }
  yield* parser.end();
}

function offsetOf(root: unknown, path: DataPath): number {
  let node = root;
  let offset = 0;
  for (const key of path) {
    const pair = isMap(node) ? node.items.find((item) => keyOf(item.key) === key) : undefined;
    const item = isSeq(node) && typeof key === "number" ? node.items[key] : undefined;
    const start = pair ? pair.key : item;
    if (!isNode(start)) break;
    offset = start.range?.[0] ?? offset;
    node = pair ? pair.value : item;
  }
  return offset;
}

function compose(text: string, file: string, keepSourceTokens: boolean, dialect: Dialect): YamlDocument {
  refuseLoneReturns(text, file);
  const lineAt = lineFinder(text);
  const placeOf = (offset: number): string => `${file}:${lineAt(offset)}`;
  // `dataOf` finds duplicate keys and follows aliases: the library takes quadratic time for both.
  const composer = new Composer({ keepSourceTokens, schema: "core", resolveKnownTags: false, uniqueKeys: false });
  let root: ParsedNode | null | undefined;
  const tokens = tokensOf(text, placeOf, tokenCounter(file, keepSourceTokens));
  for (const { errors, contents, range } of composer.compose(tokens, true, text.length)) {
    const [error] = errors;
    if (error) {
      const line = text.slice(text.lastIndexOf("\n", error.pos[0]) + 1).split("\n", 1)[0] ?? "";
      const reason = /^\s*\u00a0|[:-]\u00a0/.test(line)
        ? "it has a no-break space, as text copied from a web page can; type an ordinary one"
        : (REASONS[error.code] ?? error.code.toLowerCase().replaceAll("_", " "));
      throw new SyntaxFailure(placeOf(error.pos[0]), `not valid YAML: ${reason}`);
    }
    if (root === undefined) root = contents;
    else if (!isScalar(contents) || contents.value !== null) {
      throw new SyntaxFailure(placeOf(range[0]), "a second YAML document starts here; keep only one", {
        repeated: "document",
      });
    }
    if (dialect.lenient) break;
  }
  return { root: root ?? null, data: dataOf(root, placeOf, dialect), lineOf: (path) => lineAt(offsetOf(root, path)) };
}

/** Only what was parsed for an edit is kept. It serves a reader just as well. */
const edited = new RecentParses<{ document: YamlDocument; dialect: Dialect }>();

export function readYaml(text: string, file: string, keepSourceTokens: boolean, dialect: Dialect = {}): YamlDocument {
  const recent = edited.get(file, text);
  if (recent && isDeepStrictEqual(recent.dialect, dialect)) return recent.document;
  const document = compose(text, file, keepSourceTokens, dialect);
  if (keepSourceTokens) edited.keep(file, text, { document, dialect });
  return document;
}

export function parseYaml(text: string, file: string): ParsedDocument {
  return readYaml(text, file, false);
}
