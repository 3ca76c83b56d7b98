/**
 * The Tailscale policy engine: pure, synchronous and offline. docs/tailscale-policy.md describes its rules.
 * Only `lintPolicy` judges a policy. To the other functions, whatever depends on an entry with errors is unknown.
 */
export { checkAccess, checkSsh } from "./check.js";
export { type Dialect, headscaleDialect, TAILSCALE } from "./dialect.js";
export { diffAccess, judgeChange } from "./diff.js";
export { allowAllRules, hasFaultyEntries, lintPolicy } from "./lint.js";
export { lockoutWarnings } from "./lockout.js";
export { autoApprovedRoutes, describeRoutes, type DeviceRoutes } from "./routes.js";
export type * from "./types.js";
