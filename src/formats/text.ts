import { Failure } from "../errors.js";

/** How a file was saved, so that an edit can be saved the same way. */
export interface TextEncoding {
  charset: "utf-8" | "utf-16le" | "utf-16be";
  bom: boolean;
}

export interface DecodedText {
  /** Without the byte-order mark; line ends are as in the file. */
  text: string;
  encoding: TextEncoding;
}

export const UTF8: TextEncoding = { charset: "utf-8", bom: false };

function detectEncoding(bytes: Uint8Array): TextEncoding {
  const [first, second, third] = bytes;
  if (first === 0xef && second === 0xbb && third === 0xbf) return { charset: "utf-8", bom: true };
  if (first === 0xff && second === 0xfe) return { charset: "utf-16le", bom: true };
  if (first === 0xfe && second === 0xff) return { charset: "utf-16be", bom: true };
  // Configuration files start with an ASCII character, which UTF-16 pads with a zero byte.
  if (first && second === 0) return { charset: "utf-16le", bom: false };
  if (first === 0 && second) return { charset: "utf-16be", bom: false };
  return UTF8;
}

/** Decodes UTF-8 or UTF-16. Anything else is refused, since a guessed code page would be rewritten wrongly. */
export function decodeText(bytes: Uint8Array, file: string): DecodedText {
  const encoding = detectEncoding(bytes);
  const refuse = (text: string, offset: number): Failure =>
    new Failure(
      "invalid_input",
      `${file}:${lineAt(text, offset)}: not ${encoding.charset.toUpperCase()} text; the file is in a legacy code page or another encoding, or is binary.`,
      "Save it as UTF-8.",
    );
  let text: string;
  try {
    text = new TextDecoder(encoding.charset, { fatal: true }).decode(bytes);
  } catch {
    const lossy = new TextDecoder(encoding.charset).decode(bytes);
    throw refuse(lossy, lossy.indexOf("\ufffd"));
  }
  if (text.includes("\0")) throw refuse(text, text.indexOf("\0"));
  return { text, encoding };
}

export function encodeText(text: string, { charset, bom }: TextEncoding): Buffer {
  const marked = bom ? `\ufeff${text}` : text;
  if (charset === "utf-8") return Buffer.from(marked);
  const littleEndian = Buffer.from(marked, "utf16le");
  return charset === "utf-16le" ? littleEndian : littleEndian.swap16();
}

export function lineEndOf(text: string): "\r\n" | "\n" {
  return text[text.indexOf("\n") - 1] === "\r" ? "\r\n" : "\n";
}

/** The 1-based line that holds an offset. */
export function lineAt(text: string, offset: number): number {
  let line = 1;
  for (let at = text.indexOf("\n"); at !== -1 && at < offset; at = text.indexOf("\n", at + 1)) line++;
  return line;
}

/** For a file that is only read. Each byte of a legacy code page becomes U+FFFD. */
export function decodeLeniently(bytes: Uint8Array, file: string): DecodedText {
  const encoding = detectEncoding(bytes);
  if (encoding.charset !== "utf-8" || bytes.includes(0)) return decodeText(bytes, file);
  return { text: new TextDecoder().decode(bytes), encoding };
}

/** With the characters that steer a terminal, or turn text around, written as escapes. */
export function spelledOut(text: string): string {
  const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return text.replace(/(?![\n\t])[\p{Cc}\p{Bidi_Control}]/gu, escape);
}

const LOOKALIKES: [RegExp, string][] = [
  [/[\u00a0\u202f]/, "a no-break space"],
  [/[\u2000-\u200a\u3000]/, "a typographic space"],
  [/[\u00ad\u200b-\u200f\u202a-\u202e\u2060\ufeff]/, "an invisible character"],
  [/[\u2018-\u201f]/, "a curly quote"],
  [/[\u2010-\u2015\u2212]/, "a typographic dash"],
  [/[\uff01-\uff5e]/, "a full-width character"],
];

/** Names a character outside the strings and comments of a line that looks like syntax, and is not. */
export function lookalikeIn(text: string, line: number): string | undefined {
  const content = text.split("\n", line).at(-1)?.slice(0, 10_000) ?? "";
  const syntax = content.replace(/"(?:[^"\\]|\\.)*"|'[^']*'|(?:#|\/\/).*/g, "");
  for (const [pattern, name] of LOOKALIKES) {
    const code = pattern.exec(syntax)?.[0].charCodeAt(0).toString(16).toUpperCase().padStart(4, "0");
    if (code) return `it has ${name} (U+${code}), as text copied from a web page can; type that part again`;
  }
  return undefined;
}
