import { z } from "zod";
import { describePath, isRecord, valueAt } from "../../formats/data.js";
import { withoutEmptyTables } from "../../formats/toml/index.js";
import { MASK } from "../../secrets/scrub.js";
import { loadConfig } from "../../systems/frp/config/config.js";
import { define } from "../../systems/frp/config/file.js";
import { isSecretType } from "../../systems/frp/entries/facts.js";
import { BY_REFERENCE } from "../../systems/frp/entries/input.js";
import type { Section as List } from "../../systems/frp/entries/keys.js";
import { entryKind } from "../../systems/frp/entries/kind.js";
import { type Configured, configuredEntries, shownFields } from "../../systems/frp/entries/listing.js";
import { sectionOf } from "../../systems/frp/entries/plans.js";
import { runningAs } from "../../systems/frp/entries/switching.js";
import { compact, type Entry, patchBetween, type Section } from "../../systems/section-source.js";
import { entryInput } from "./inputs.js";

/** What frp_proxy_list shows with its templates filled in. Any other variable may hold a secret. */
const SHOWN_FILLED = /^(name|local(IP|Port)|remotePort|customDomains|subdomain|bind(Addr|Port))$/;

function whyLeftOut(entry: Configured): string | undefined {
  if (entry.readOnly) return "a template generates it, or its file cannot be edited";
  if (entry.unset.length > 0) return "it uses a variable that is not set here";
  const hidden = entry.written.slots.find(
    ({ path }) =>
      !SHOWN_FILLED.test(String(path[0])) &&
      valueAt(shownFields({ ...entry, written: { ...entry.written, fields: entry.fields } }), path) !== MASK,
  );
  return hidden && `its ${describePath(hidden.path)} is a template`;
}

/** A proxy that has no key says so, or its copy would be given one. */
const WITHOUT_KEY = { secretKey: "" };

function normalize(entry: Entry, now?: Entry): Entry {
  // A key that was generated when the proxy was added stays.
  const secretKey = isSecretType(entry.type) && sectionOf(entry) === "proxies" ? now?.secretKey : undefined;
  const whole = withoutEmptyTables({ secretKey, ...entry, enabled: entry.enabled === false ? false : undefined });
  return compact(isRecord(whole) ? whole : {});
}

function frpSection(section: List): Section {
  const visitor = section === "visitors";
  const misplaced = visitor
    ? 'a visitor needs "serverName"'
    : 'with "serverName" or "bindPort" it belongs under "visitors"';
  return {
    path: ["frp", section],
    requires: "frp.client",
    readBy: "frp_proxy_get",
    entry: z.strictObject(entryInput).refine((entry) => sectionOf(entry) === section, misplaced),
    read: async ({ instance }) =>
      (await configuredEntries(instance, await loadConfig(instance)))
        .filter((entry) => entry.section === section)
        .map((entry) => ({
          entry: normalize({ ...entry.fields, name: entry.name, enabled: entry.enabled }, WITHOUT_KEY),
          objects: [{ kind: entryKind.name, ref: { section, name: entry.name } }],
          leftOut: whyLeftOut(entry),
        })),
    entryFor({ kind, ref, state }, { instance }) {
      const own = kind === entryKind.name ? entryKind.ref.parse(ref) : undefined;
      if (own?.section !== section) return undefined;
      const stored = entryKind.state.parse(state);
      const { fields, name } = define(section, stored.written, instance.env);
      const enabled = runningAs(instance, own, stored) !== undefined;
      const leftOut = stored.written.slots.length > 0 ? "it has a lease, and a template in it" : undefined;
      return { entry: normalize({ ...fields, name, enabled }, WITHOUT_KEY), objects: [{ kind, ref }], leftOut };
    },
    normalize,
    takesReference: (path) => BY_REFERENCE.has(describePath(path)),
    recreatable: true,
    add: ({ run }, entry) => run("frp_proxy_add", entry),
    async update({ run }, entry, now) {
      const named = { name: now.name, visitor };
      if (entry.type === now.type) return run("frp_proxy_update", { ...named, patch: patchBetween(now, entry) });
      // Only an addition generates the key that the new type may need.
      await run("frp_proxy_remove", named);
      return run("frp_proxy_add", entry);
    },
    remove: ({ run }, { name }) => run("frp_proxy_remove", { name, visitor }),
  };
}

export const sections = [frpSection("proxies"), frpSection("visitors")];
