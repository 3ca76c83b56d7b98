/** Results quote names from the policy, which can be of any length. */
export function shorten(text: string, length = 300): string {
  return text.length > length ? `${text.slice(0, length - 1)}…` : text;
}
