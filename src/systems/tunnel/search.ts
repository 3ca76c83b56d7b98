import type { Context } from "../../changes/context.js";
import { messageOf } from "../../errors.js";
import type { Searchable, SearchObject } from "../search-source.js";
import { allTunnels, type OpenTunnel, withProtection } from "./tunnels.js";

async function objectsOf(tunnel: OpenTunnel, context: Context): Promise<SearchObject[]> {
  const routes = await withProtection(tunnel, await tunnel.provider.routes(tunnel, context), context);
  return routes.map(({ kind, ref, entry, hostname, name, port, service, originRequest, options, protection }) => ({
    object: `route ${entry} of ${tunnel.name}`,
    fields: { hostname, name, port, service, originRequest, options, protection },
    stored: { kind, ref },
  }));
}

export async function searchable(context: Context): Promise<Searchable> {
  const { tunnels, broken } = await allTunnels(context.instance);
  const unknown = broken.map(({ name, error }) => `tunnel ${name}: ${error.message}`);
  const lists = tunnels.flatMap((tunnel) =>
    [objectsOf(tunnel, context), tunnel.provider.searchable?.(tunnel, context) ?? Promise.resolve([])].map((read) =>
      read.catch((error: unknown) => {
        unknown.push(`tunnel ${tunnel.name}: ${messageOf(error)}`);
        return [];
      }),
    ),
  );
  return { objects: (await Promise.all(lists)).flat(), unknown };
}
