import { z } from "zod";
import { Failure } from "../../errors.js";
import { planImport } from "../../systems/frp/entries/import.js";
import { nestDottedKeys } from "../../systems/frp/entries/input.js";
import { planAddition, planRemoval, planSwitch, planUpdate, sectionOf } from "../../systems/frp/entries/plans.js";
import { defineFrpWrite } from "./define-write.js";
import { entryInput, generatePassword, keys, named, tidyKeys } from "./inputs.js";

export const frpProxyAdd = defineFrpWrite({
  name: "frp_proxy_add",
  description:
    "Add an frp proxy in frp's own keys (with serverName, a visitor), and wait until it runs or roll back. Use it to publish a local port through frps.",
  core: true,
  additive: true,
  input: entryInput,
  plan: (fields, draft, context) => planAddition(context, draft, sectionOf(fields), tidyKeys(fields)),
});

export const frpProxyUpdate = defineFrpWrite({
  name: "frp_proxy_update",
  description:
    "Merge a patch of frp's keys into a proxy or visitor; null removes a key. Use it to move, rename or tune one.",
  core: true,
  input: { ...named, patch: keys.optional(), generatePassword },
  plan: ({ name, visitor, patch, ...more }, draft, context) => {
    if (!patch && !more.generatePassword) throw new Failure("invalid_input", '"patch" is required.');
    return planUpdate(context, draft, { name, visitor }, { ...more, ...tidyKeys(nestDottedKeys(patch ?? {})) });
  },
});

export const frpProxyRemove = defineFrpWrite({
  name: "frp_proxy_remove",
  description: "Delete an frp proxy or visitor. Use it when it is no longer needed.",
  core: true,
  input: named,
  plan: (entry, draft, context) => planRemoval(context, draft, entry),
});

export const frpProxyEnable = defineFrpWrite({
  name: "frp_proxy_enable",
  description: "Start a disabled frp proxy or visitor. Use it to open one again, with ttl for a while.",
  input: named,
  plan: (entry, draft, context) => planSwitch(context, draft, entry, true),
});

export const frpProxyDisable = defineFrpWrite({
  name: "frp_proxy_disable",
  description: "Stop an frp proxy or visitor and keep its definition. Use it to close one for now.",
  input: named,
  plan: (entry, draft, context) => planSwitch(context, draft, entry, false),
});

export const frpProxyImport = defineFrpWrite({
  name: "frp_proxy_import",
  description:
    "Add all proxies and visitors in a TOML or YAML text, or none. Use it for a pasted frpc file or frpdeck's proxies.yaml.",
  input: { text: z.string(), replace: z.boolean().optional().describe("Overwrite entries of the same name") },
  plan: ({ text, replace = false }, draft, context) => planImport(context, draft, text, replace),
});
