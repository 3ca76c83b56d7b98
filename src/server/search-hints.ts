/**
 * Claude Code finds tools by keyword, and counts a word of a tool's name six times as much as one of its description.
 * These tools lack the user's words in their names, so they get its "search hint", whose words count too.
 */
const HINTS: Record<string, string> = {
  add_service: "route a local host name, api.localhost, to port 3000 of a dev server or app",
  update_service: "change a local host name's route to another port",
  remove_service: "delete a local host name's route",
  list_services: "show local host names, routes",
  exposure_map: "what is exposed, public or open to the internet",
};

export function metaOf(tool: string): { _meta?: Record<string, string> } {
  const hint = HINTS[tool];
  return hint === undefined ? {} : { _meta: { "anthropic/searchHint": hint } };
}
