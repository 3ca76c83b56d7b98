/** Text as one word of a POSIX shell command. */
export function shellWord(text: string): string {
  if (/^[\w@%+=:,./-]+$/.test(text)) return text;
  // MCP clients expand `${NAME}` in their config files, so those two characters are kept apart.
  return `'${text.replaceAll("'", "'\\''").replaceAll("${", () => "$''{")}'`;
}

export function shellLine(words: readonly string[]): string {
  return words.map(shellWord).join(" ");
}
