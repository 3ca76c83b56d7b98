/** The `User-Agent` of netwright's own requests, by which a log can tell them from visits. */
export const PROBE_AGENT = "netwright-probe";
