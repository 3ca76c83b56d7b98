import type { Context } from "../../changes/context.js";
import { joinHostPort } from "../../formats/address.js";
import { isRecord } from "../../formats/data.js";
import type { Searchable } from "../search-source.js";
import { loadConfig, unevaluatedBlocks } from "./config/config.js";
import { redactEntry } from "./config/secrets.js";
import { bindEndpoint, localEndpoint } from "./entries/facts.js";
import { entryKind } from "./entries/kind.js";
import { configuredEntries } from "./entries/listing.js";

export async function searchable({ instance }: Context): Promise<Searchable> {
  const config = await loadConfig(instance);
  const entries = (await configuredEntries(instance, config)).map(({ section, name, fields, written }) => {
    const ref = { section, name };
    // Any other template stays text, as in frp_proxy_get: its variable may hold a secret.
    const { localIP, localPort, remotePort, customDomains, subdomain, bindAddr, bindPort } = fields;
    const filled = { name, localIP, localPort, remotePort, customDomains, subdomain, bindAddr, bindPort };
    const shown = redactEntry({ ...written.fields, ...filled });
    const endpoint = section === "visitors" ? bindEndpoint(fields) : localEndpoint(fields);
    return {
      object: entryKind.label(ref),
      fields: { ...(isRecord(shown) ? shown : {}), address: endpoint && joinHostPort(endpoint.host, endpoint.port) },
      stored: { kind: entryKind.name, ref },
    };
  });
  const { proxies: _proxies, visitors: _visitors, ...settings } = config.main.written.fields;
  return {
    objects: [...entries, { object: `the settings in ${config.main.name}`, fields: redactEntry(settings) }],
    unknown: [...config.unreadable, ...unevaluatedBlocks(config)],
  };
}
