import { z } from "zod";
import { isRecord } from "../../formats/data.js";
import { loadConfig, placeOf, unevaluatedBlocks } from "../../systems/frp/config/config.js";
import { validate } from "../../systems/frp/config/validate.js";
import { configuredEntries, entryNamed, rowOf, shownFields } from "../../systems/frp/entries/listing.js";
import { frpStatus as statusOf } from "../../systems/frp/runtime/status.js";
import { defineTool } from "../define.js";
import { namePart } from "../inputs.js";
import { findingsThatFit, listInput, pageOf } from "../list.js";
import { CLIENT, named } from "./inputs.js";

const matches = (row: { name: string }, part = ""): boolean => row.name.toLowerCase().includes(part.toLowerCase());

export const frpStatus = defineTool({
  name: "frp_status",
  description:
    "Show whether each frp proxy really runs, with frps's errors and traffic. Use it when a forwarded port or name does not answer.",
  resource: { path: "frp/status", description: "frp's running state" },
  core: true,
  input: { name: namePart, ...listInput },
  async run({ name, ...page }, { instance }) {
    const { rows, warnings, ...status } = await statusOf(instance);
    const shown = pageOf(
      rows.filter((row) => matches(row, name)),
      page,
    );
    return { ...status, warnings: warnings.length > 0 ? warnings : undefined, ...shown };
  },
});

export const frpValidate = defineTool({
  name: "frp_validate",
  description:
    "Check the frp files for faults, with file and line. Use it after an edit by hand, or when frp will not start.",
  async run(_input, { instance }) {
    const { errors, warnings, ...rest } = await validate(instance);
    return { ...rest, errors: findingsThatFit(errors), warnings: findingsThatFit(warnings) };
  },
});

export const frpProxyList = defineTool({
  name: "frp_proxy_list",
  description: "List frpc's configured proxies and visitors. Use it to see which ports and names are taken.",
  resource: { path: "frp/proxies", description: "frp's configured proxies" },
  core: true,
  requires: CLIENT,
  input: { name: namePart, type: z.string().optional(), enabled: z.boolean().optional(), ...listInput },
  async run({ name, type, enabled, ...page }, { instance }) {
    const config = await loadConfig(instance);
    const rows = (await configuredEntries(instance, config))
      .map((entry) => rowOf(config, entry))
      .filter(
        (row) => matches(row, name) && (type ?? row.type) === row.type && (enabled ?? row.enabled) === row.enabled,
      );
    const warnings = [...config.unreadable, ...unevaluatedBlocks(config)];
    return { ...pageOf(rows, page), warnings: warnings.length > 0 ? findingsThatFit(warnings) : undefined };
  },
});

export const frpProxyGet = defineTool({
  name: "frp_proxy_get",
  description: "Show all keys of one frp proxy or visitor, secrets masked. Use it before an update.",
  core: true,
  requires: CLIENT,
  input: named,
  async run(input, { instance }) {
    const config = await loadConfig(instance);
    const entry = entryNamed(await configuredEntries(instance, config), input);
    const fields = shownFields(entry);
    const { name, enabled, visitor, readOnly, remote, target, fault } = rowOf(config, entry);
    const place = entry.stored ? placeOf(entry.stored) : "netwright's state, until it is enabled";
    return {
      ...(isRecord(fields) ? fields : {}),
      name,
      enabled,
      visitor,
      readOnly,
      remote,
      target,
      fault,
      definedIn: place,
    };
  },
});
