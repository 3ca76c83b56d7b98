// frp runs a whole file through Go's templates before it parses it, so `{{` must never be written as it is.
// The other characters are line breaks or forbidden in YAML or TOML, although JSON lets them through.
const UNSAFE = /(?<=\{)\{|[\u007f-\u009f\u2028\u2029\ufeff\ufffe\uffff]/g;

/** A double-quoted string that means the same in JSON, YAML and TOML. */
export function quote(text: string): string {
  return JSON.stringify(text).replace(UNSAFE, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** Single quotes, for a value that was written so, unless the text needs an escape. */
export function quoteLike(old: string, text: string): string {
  const needsNoEscape = !/['\p{C}\u2028\u2029]|\{\{/u.test(text);
  return old.startsWith("'") && needsNoEscape ? `'${text}'` : quote(text);
}
