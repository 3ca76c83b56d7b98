import type { Context } from "../../changes/context.js";
import { joinHostPort } from "../../formats/address.js";
import type { Searchable } from "../search-source.js";
import { routeKind } from "./route-kind.js";
import { targetsOf } from "./service.js";
import { readServices } from "./services-file.js";

export async function searchable({ instance }: Context): Promise<Searchable> {
  const objects = (await readServices(instance)).flatMap(({ host, hostHeader, paths }) =>
    paths.map((route) => {
      const ref = { host, path: route.path };
      const targets = targetsOf(route).map((target) => joinHostPort(target.host, target.port));
      const backends = route.targets ? { targets } : { target: targets[0] };
      const fields = { host, hostHeader, ...route, ...backends };
      return { object: routeKind.label(ref), fields, stored: { kind: routeKind.name, ref } };
    }),
  );
  return { objects };
}
