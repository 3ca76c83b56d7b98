/** Worst first: a database or an admin port, a lockout, lost protection, the internet, what is final. */
const SIGNS = [
  /\bis usually\b|\blooks like\b/,
  /\block(s|ed)? out\b|\blockout\b|\bown connection\b|\bthis (SSH |HTTP )?(session|connection)\b/,
  /\bwidens access\b|\bthey skip the\b|\bloses its\b/,
  /\binternet\b|\bpublic\b|\banyone\b|\beveryone\b/i,
  /\bcannot be undone\b/,
];

/** The risk to show where there is room for one. */
export function worstRisk(risks: readonly string[]): string | undefined {
  return SIGNS.map((sign) => risks.find((risk) => sign.test(risk))).find(Boolean) ?? risks[0];
}
