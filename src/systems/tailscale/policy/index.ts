/**
 * The Tailscale policy engine: pure, synchronous and offline. docs/tailscale-policy.md describes its rules.
 * Only `lintPolicy` judges a policy; the other functions leave out the entries that it would report as errors.
 */
export { checkAccess, checkSsh } from "./check.js";
export { diffAccess, judgeChange } from "./diff.js";
export { hasFaultyEntries, lintPolicy } from "./lint.js";
export { lockoutWarnings } from "./lockout.js";
export type * from "./types.js";
