export function shortened(text: string, length: number): string {
  return text.length <= length ? text : `${text.slice(0, length - 1).replace(/[\ud800-\udbff]$/, "")}…`;
}

/** A name must not start a line of its own, or turn the text around. */
export const oneLine = (text: string): string => text.replace(/[\p{Cc}\u2028\u2029\p{Bidi_Control}]+/gu, " ");
