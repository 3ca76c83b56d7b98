import { CST, Lexer } from "yaml";

// YAML 1.2, which netwright reads, allows a few things that Go's reader refuses.

const CONTROL = /(?![\t\r\n\u0085])\p{Cc}/u;

interface Surroundings {
  inBrackets: boolean;
  /** The lexeme is the text of a value without quotes. */
  isPlain: boolean;
  /** It is a tab at the start of a line. Go takes that only between two comments. */
  isLooseTab: boolean;
}

function faultIn(lexeme: string, { inBrackets, isPlain, isLooseTab }: Surroundings): string | undefined {
  if (isPlain)
    return inBrackets && lexeme.includes("?") ? 'Between brackets, a value with "?" needs quotes.' : undefined;
  if (isLooseTab && !inBrackets) return "This line starts with a tab; use spaces, or none.";
  if (lexeme.startsWith('"') && lexeme.match(/\\./gs)?.includes("\\/")) {
    return 'cloudflared refuses "\\/" in double quotes; write "/" alone.';
  }
  if (/^%YAML[ \t]+1\.2/.test(lexeme)) return 'cloudflared refuses "%YAML 1.2"; remove this line.';
  return /^&.*[^\w-]/.test(lexeme) ? "An anchor's name takes letters, digits, _ and - only." : undefined;
}

/** The first thing in a valid YAML text that cloudflared cannot read. */
export function goSyntaxFault(text: string): { offset: number; message: string } | undefined {
  const control = text.search(CONTROL);
  if (control !== -1) return { offset: control, message: "This line has a control character; remove it." };
  if (!/^\t|\\\/|^%|[?&]/m.test(text)) return undefined;
  let [offset, depth, isPlain, afterComment] = [0, 0, false, false];
  for (const lexeme of new Lexer().lex(text)) {
    if (lexeme === CST.SCALAR || lexeme === CST.DOCUMENT || lexeme === CST.FLOW_END) {
      isPlain = lexeme === CST.SCALAR;
      continue;
    }
    const leadingTab = lexeme.startsWith("\t") && (offset === 0 || text[offset - 1] === "\n");
    const isLooseTab = leadingTab && !(afterComment && /^\s*#/.test(text.slice(offset, offset + 512)));
    const message = faultIn(lexeme, { inBrackets: depth > 0, isPlain, isLooseTab });
    if (message) return { offset, message };
    if (!isPlain) depth += Number(lexeme === "[" || lexeme === "{") - Number(lexeme === "]" || lexeme === "}");
    if (lexeme.trim() !== "") afterComment = !isPlain && lexeme.startsWith("#");
    offset += lexeme.length;
    isPlain = false;
  }
  return undefined;
}
