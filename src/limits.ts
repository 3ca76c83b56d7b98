/** Input past these is refused with `too_large`. docs/settings.md lists them. */
export const LIMITS = {
  fileBytes: 8 * 1024 * 1024,
  nesting: 64,
  yamlAliases: 10_000,
  requestBytes: 4 * 1024 * 1024,
  responseBytes: 64 * 1024 * 1024,
  resultBytes: 24_000,
  listArgumentItems: 10_000,
  batchWrites: 100,
  fileObjects: 10_000,
  /** The rows of the map that one object may make, such as an frp proxy's host names times its locations. */
  rowsOfObject: 2000,
  callsPerSecond: 200,
  pendingApprovals: 100,
  reasonCharacters: 500,
} as const;
