import { readFileSync } from "node:fs";
import { guardOf, matchesAny, refusal as guardRefusal, missingGuard, toolRefusal } from "../changes/guard/guard.js";
import { Failure } from "../errors.js";
import { nearest, didYouMean } from "../formats/validation.js";
import type { Instance } from "../instance/instance.js";
import { packagePath } from "../instance/package.js";
import type { Tool } from "../tools/define.js";
import { SYSTEMS } from "../tools/domains.js";
import type { ListedTool } from "../tools/listing.js";
import { DOMAINS } from "../tools/toolsets.js";
import { type Access, admits } from "./access.js";

interface OffTool {
  tool: ListedTool;
  toolset: string;
  turnOn: string;
}

let inventory: ListedTool[] | undefined;

/** Every tool of this release, whatever is configured. */
export function allTools(): ListedTool[] {
  const tools: ListedTool[] = inventory ?? JSON.parse(readFileSync(packagePath("dist", "tools.json"), "utf8"));
  return (inventory = tools);
}

/** Reads the value of `--toolsets`. */
export function parseToolsets(list: string): string[] {
  const known = [...new Set(["default", "all", ...Object.keys(DOMAINS), ...allTools().map(({ toolset }) => toolset)])];
  const names = list.split(",").map((name) => name.trim());
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined)
    throw new Failure("invalid_input", `There is no toolset "${unknown}".`, `Choose from ${known.join(", ")}.`);
  return names;
}

/** The tools as one caller sees them: the inventory, filtered by the settings, the guard and their access. */
export class Catalogue {
  readonly #instance: Instance;
  readonly #access: Access;
  readonly #features: Set<string>;

  constructor(instance: Instance, access: Access) {
    this.#instance = instance;
    this.#access = access;
    this.#features = new Set(SYSTEMS.flatMap((system) => system.features(instance)));
  }

  get readOnly(): boolean {
    return this.#access.readOnly !== undefined || guardOf(this.#instance).readOnly;
  }

  listed(): ListedTool[] {
    return allTools().filter((tool) => !this.#refusal(tool));
  }

  /** The tools that this caller would have with their toolset on, each with how the owner turns it on. */
  switchedOff(): OffTool[] {
    const withAll = new Catalogue(this.#instance, { ...this.#access, toolsets: [{ names: ["all"], source: "" }] });
    return withAll.listed().flatMap((tool) => {
      const turnOn = this.#howToTurnOn(tool);
      return turnOn ? { tool, toolset: tool.toolset, turnOn } : [];
    });
  }

  /** Undefined when its toolset is on. */
  #howToTurnOn({ domain, toolset }: ListedTool): string | undefined {
    const { toolsets } = this.#access;
    const limits = toolsets.length > 0 ? toolsets : [{ names: ["default"], source: "--toolsets" }];
    const limit = limits.find(({ names }) => !admits(names, toolset, toolset !== domain));
    return limit && `The owner can add ${toolset} to ${limit.source}, which now has ${limit.names.join(",")}.`;
  }

  hasDefaultTtl(name: string): boolean {
    return allTools().some((tool) => tool.name === name && tool.defaultTtl !== undefined);
  }

  delegates(name: string): boolean {
    return allTools().some((tool) => tool.name === name && tool.delegates);
  }

  async permitted(name: string): Promise<Tool> {
    const listed = allTools().find((tool) => tool.name === name);
    const unguarded = listed?.annotations.readOnlyHint === false ? missingGuard(this.#instance) : undefined;
    const refusal = unguarded ?? (listed && this.#refusal(listed));
    if (refusal) throw refusal;
    const tools = listed && (await DOMAINS[listed.domain]?.());
    const tool = Object.values(tools ?? {}).find((candidate) => candidate.name === name);
    if (tool) return tool;
    const guess = nearest(
      name,
      allTools().map((known) => known.name),
    );
    throw new Failure("not_found", `There is no tool "${name.slice(0, 100)}"${didYouMean(guess)}`);
  }

  #refusal(tool: ListedTool): Failure | undefined {
    const { name, domain, toolset, requires, needsAllowance, core, annotations } = tool;
    const { readOnly, profile } = this.#access;
    const writes = !annotations.readOnlyHint;
    if (writes && readOnly)
      return new Failure("denied", `${name} writes, and this connection is read-only (${readOnly}).`);
    const turnOn = this.#howToTurnOn(tool);
    if (turnOn) {
      const message = `${name} is in the toolset ${toolset}, which is not enabled for this connection.`;
      return new Failure("denied", message, turnOn);
    }
    if (profile === "core" && !core)
      return new Failure("denied", `${name} is not in the core profile.`, "Start the server without --profile core.");
    if (needsAllowance && !matchesAny(guardOf(this.#instance).allowFeatures, needsAllowance))
      return guardRefusal(`${name} is off on this instance.`, "allowFeatures", needsAllowance);
    if (requires && !this.#features.has(requires)) {
      const section = SYSTEMS.find((system) => system.name === domain)?.section;
      const unsupported = `${name} is not supported by the back end that is configured under "${section}" in netwright.yaml.`;
      if (this.#features.has(domain)) return new Failure("not_configured", unsupported);
      const hint = `The owner can add "${section}" to netwright.yaml; see docs/${section}.md.`;
      return new Failure("not_configured", `${domain} is not set up on this instance.`, hint);
    }
    return toolRefusal(guardOf(this.#instance), name, writes);
  }
}
