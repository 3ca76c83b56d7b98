import type { Api } from "../api/api.js";
import { CIRCUITS, IDENTITIES, SERVICES } from "../api/model.js";

export interface CircuitRow {
  id: string;
  service?: string;
  client?: string;
  host?: string;
  routers: string[];
  createdAt?: string;
}

/** The open connections that this controller set up, newest first. `identity` may be at either end. */
export async function listCircuits(api: Api, wanted: { service?: string; identity?: string }): Promise<CircuitRow[]> {
  const [circuits, service, identity] = await Promise.all([
    api.all(CIRCUITS),
    wanted.service === undefined ? undefined : api.require(SERVICES, wanted.service),
    wanted.identity === undefined ? undefined : api.require(IDENTITIES, wanted.identity),
  ]);
  const matching = circuits.filter(
    (circuit) =>
      (!service || circuit.service.id === service.id) &&
      (!identity || [circuit.tags?.clientId, circuit.tags?.hostId].includes(identity.id)),
  );
  const names = new Map(matching.length > 0 ? (await api.all(IDENTITIES)).map(({ id, name }) => [id, name]) : []);
  const nameOf = (id: string | undefined): string | undefined => id && (names.get(id) ?? id);
  return matching
    .map((circuit) => ({
      id: circuit.id,
      service: circuit.service.name,
      client: nameOf(circuit.tags?.clientId),
      host: nameOf(circuit.tags?.hostId),
      routers: circuit.path?.nodes.flatMap((node) => node?.name ?? []) ?? [],
      createdAt: circuit.createdAt,
    }))
    .toSorted((a, b) => (b.createdAt ?? "").localeCompare(a.createdAt ?? ""));
}
