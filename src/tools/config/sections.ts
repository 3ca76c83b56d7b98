import { z } from "zod";
import { scanLeases, objectDigest, openParts } from "../../changes/leases/store.js";
import { Failure } from "../../errors.js";
import { shapeOf } from "../../formats/schema-shape.js";
import type { Instance } from "../../instance/instance.js";
import { allTunnels } from "../../systems/tunnel/tunnels.js";
import type { ToolContext } from "../define.js";
import { frpSections } from "./frp.js";
import { gatewayServices } from "./gateway.js";
import type { Present, Section } from "./section.js";
import { dnsSections, policySections } from "./tailscale.js";
import { routeEntry, tunnelSection } from "./tunnel.js";
import { zitiSections } from "./ziti.js";

/** Each with the feature that it needs. A tunnel's section is named by the instance. */
const FIXED: [feature: string, Section[]][] = [
  ["proxy", [gatewayServices]],
  ["frp.client", frpSections],
  ["tailscale", policySections],
  ["tailscale-hosted", dnsSections],
  ["ziti", zitiSections],
];

export const FIXED_SECTIONS = FIXED.flatMap(([, sections]) => sections);

/** The sections of the systems that are set up, in the order of the file. */
export async function sectionsOf({ instance, systems }: ToolContext, only?: string): Promise<Section[]> {
  const features = new Set(systems.flatMap((system) => system.features(instance)));
  const { tunnels, broken } = await allTunnels(instance);
  if (broken[0] && (only ?? "tunnel") === "tunnel") throw broken[0].error;
  const all = [
    ...FIXED.flatMap(([feature, sections]) => (features.has(feature) ? sections : [])),
    ...tunnels.toSorted((a, b) => (a.name < b.name ? -1 : 1)).map(tunnelSection),
  ];
  return systems.flatMap(({ name }) => all.filter(({ system }) => system === name && name === (only ?? name)));
}

function valueSchema({ shape, entry }: Section): z.ZodType {
  const value = shapeOf(entry)?.value;
  if (!shape || !(value instanceof z.ZodType)) return z.array(entry);
  return shape === "map" ? z.record(z.string(), value) : value;
}

function shapeAt(sections: readonly Section[], depth: number): Record<string, z.ZodType> {
  const keys = new Set(sections.map(({ path }) => path[depth] ?? ""));
  const pairs = [...keys].map((key) => {
    const below = sections.filter(({ path }) => path[depth] === key);
    const own = below.find(({ path }) => path.length === depth + 1);
    return [key, (own ? valueSchema(own) : z.strictObject(shapeAt(below, depth + 1))).optional()];
  });
  return Object.fromEntries(pairs);
}

export const networkFile = z.strictObject({
  version: z.literal(1, "this netwright reads version 1, without quotes; upgrade it to open a newer file"),
  ...shapeAt(FIXED_SECTIONS, 0),
  tunnels: z.record(z.string(), z.array(routeEntry)).optional(),
  end: z.literal(true).describe("The last key of the file, which shows that it was not cut off"),
});

/** Gives the id of the change whose lease holds an object. */
export function leaseFinder(instance: Instance): (present: Present) => string | undefined {
  const { all, damaged } = scanLeases(instance);
  if (damaged.length > 0) {
    const message = `The lease of ${damaged[0]} cannot be read, so it is not known which objects are temporary.`;
    throw new Failure("unavailable", message, '"netwright doctor" tells more.');
  }
  const holders = new Map(
    all.flatMap(({ changeId, parts, objects }) =>
      (parts ? openParts(parts).map(objectDigest) : objects).map((digest) => [digest, changeId]),
    ),
  );
  return ({ objects }) =>
    holders.size > 0 ? objects.map((each) => holders.get(objectDigest(each))).find(Boolean) : undefined;
}

/** "frp.proxies web" */
export const labelOf = ({ path }: Section, key: string): string => `${path.join(".")} ${key}`.trim();
