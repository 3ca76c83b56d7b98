import { type Domain, SYSTEMS } from "./domains.js";

/** The tools of each domain. The core's read the registry, so they cannot stand in it. */
export const DOMAINS: Record<string, Domain["tools"]> = {
  core: () => import("./core/index.js"),
  ...Object.fromEntries(SYSTEMS.filter(({ tools }) => tools).map(({ name, tools }) => [name, tools])),
};
