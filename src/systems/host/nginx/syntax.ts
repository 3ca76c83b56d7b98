import { posix } from "node:path";
import { Failure } from "../../../errors.js";
import { cached } from "../../../formats/maps.js";
import { expression } from "../proxy-rules.js";

export interface Directive {
  name: string;
  args: string[];
  block?: Directive[];
  /** "/etc/nginx/nginx.conf:12" */
  place: string;
}

const DEEPEST = 64;
const MOST_DIRECTIVES = 1_000_000;

// As nginx reads: "#" and "}" are special only at the start of a word, and "${" opens no block.
const TOKEN =
  /[ \t\r\n]+|#[^\n]*|([;{}])|"((?:[^"\\]|\\[^])*)"|'((?:[^'\\]|\\[^])*)'|(?!["'])((?:\$\{|\\[^]|[^ \t\r\n;{\\])+)/y;
const LUA_TOKEN = /(?:--)?\[(=*)\[[^]*?\]\1\]|--[^\n]*|"(?:[^"\\\n]|\\[^])*"|'(?:[^'\\\n]|\\[^])*'|[{}]/g;
const ESCAPES: Record<string, string> = { t: "\t", r: "\r", n: "\n" };

const unreadable = (place: string, what: string): Failure =>
  new Failure("upstream_error", `${place}: netwright cannot read nginx's configuration here: ${what}.`);

/** The position of the brace that closes a block of Lua. */
function endOfLua(text: string, start: number): number {
  let depth = 1;
  LUA_TOKEN.lastIndex = start;
  for (let found = LUA_TOKEN.exec(text); found; found = LUA_TOKEN.exec(text)) {
    depth += Number(found[0] === "{") - Number(found[0] === "}");
    if (depth === 0) return found.index;
  }
  return text.length;
}

export function parseFile(text: string, file: string): Directive[] {
  const top: Directive[] = [];
  const open = [top];
  let [at, line, words, place] = [0, 1, Array<string>(), ""];
  while (at < text.length) {
    TOKEN.lastIndex = at;
    const [token, mark, ...forms] = TOKEN.exec(text) ?? [];
    if (token === undefined) throw unreadable(`${file}:${line}`, "a quotation or an escape does not end");
    let end = at + token.length;
    const word = forms.find((form) => form !== undefined);
    if (word !== undefined) {
      if (words.length === 0) place = `${file}:${line}`;
      words.push(word.replace(/\\(["'\\trn])/g, (_, escaped: string) => ESCAPES[escaped] ?? escaped));
    } else if (mark === "}") {
      if (words.length > 0 || open.length === 1) throw unreadable(`${file}:${line}`, 'unexpected "}"');
      open.pop();
    } else if (mark) {
      const [name, ...args] = words;
      if (name === undefined) throw unreadable(`${file}:${line}`, `unexpected "${mark}"`);
      const block: Directive[] | undefined = mark === "{" ? [] : undefined;
      open.at(-1)?.push({ name, args, block, place });
      if (block && open.push(block) > DEEPEST) throw unreadable(place, "its blocks are nested too deeply");
      if (block && name.endsWith("_by_lua_block")) end = endOfLua(text, end);
      words = [];
    }
    for (; at < end; at++) if (text[at] === "\n") line++;
  }
  if (words.length > 0 || open.length > 1) throw unreadable(`${file}:${line}`, "the file ends inside a directive");
  return top;
}

export const isGlob = (path: string): boolean => /[*?[]/.test(path);

/** A relative path starts at the folder of the main file. */
export const includedPath = (main: string, { args: [given = ""] }: Directive): string =>
  posix.join(given.startsWith("/") ? "/" : posix.dirname(main), given);

export function filesMatching(pattern: string, files: readonly string[]): string[] {
  const source = pattern
    .replace(/[.+^${}()|\\]/g, "\\$&")
    .replaceAll("[!", "[^")
    .replace(/[*?]/g, (sign) => (sign === "*" ? "[^/]*" : "[^/]"));
  const glob = expression("path", `^${source}$`);
  // A star does not match the dot that starts a name.
  const isHidden = (file: string): boolean => posix.basename(file).startsWith(".");
  return files.filter((file) => glob.test(file) && (!isHidden(file) || isHidden(pattern))).toSorted();
}

/** The output of `nginx -T`, which prints each file once under a heading, with every `include` put in its place. */
export function parseDump(dump: string): { directives: Directive[]; files: string[] } {
  const [, ...parts] = dump.split(/^# configuration file (.+):\r?$\n?/m);
  const texts = new Map<string, string>();
  for (let index = 0; index < parts.length; index += 2) {
    texts.set(posix.normalize(parts[index] ?? ""), parts[index + 1] ?? "");
  }
  const files = [...texts.keys()];
  const [main] = files;
  if (main === undefined) throw new Failure("upstream_error", '"nginx -T" printed no configuration.');
  const parsed = new Map([...texts].map(([file, text]) => [file, parseFile(text, file)]));
  return { directives: withIncludes(main, parsed), files };
}

/** The directives of the main file, with every `include` put in its place. */
export function withIncludes(main: string, parsed: ReadonlyMap<string, Directive[]>): Directive[] {
  const files = [...parsed.keys()];
  const matches = new Map<string, string[]>();
  let count = 0;
  const expand = (directives: readonly Directive[], depth: number): Directive[] =>
    directives.flatMap((directive) => {
      const { name, block, place } = directive;
      if (depth > DEEPEST || ++count > MOST_DIRECTIVES) throw unreadable(place, "its includes do not end");
      if (name !== "include" || block) return { ...directive, block: block && expand(block, depth + 1) };
      const path = includedPath(main, directive);
      const included = isGlob(path) ? cached(matches, path, () => filesMatching(path, files)) : [path];
      return included.flatMap((file) => {
        const own = parsed.get(file);
        if (!own) throw unreadable(place, "the file that it includes is missing");
        return expand(own, depth + 1);
      });
    });
  return expand(parsed.get(main) ?? [], 0);
}

export const named = (block: readonly Directive[] | undefined, name: string): Directive[] =>
  block?.filter((directive) => directive.name === name) ?? [];

/** A block takes over the directives of one name from the blocks around it only when it has none itself. */
export function inherited(levels: readonly Directive[], ...names: string[]): Directive[] {
  const isIt = ({ name }: Directive): boolean => names.includes(name);
  return levels.findLast(({ block }) => block?.some(isIt))?.block?.filter(isIt) ?? [];
}

export const valueOf = (levels: readonly Directive[], name: string): string | undefined =>
  inherited(levels, name)[0]?.args[0];
