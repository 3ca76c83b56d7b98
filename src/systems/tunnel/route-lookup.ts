import { Failure } from "../../errors.js";

export function noSuchRoute(label: string): Failure {
  return new Failure(
    "not_found",
    `There is no ${label}.`,
    "tunnel_route_list shows the routes; tunnel_route_add adds one.",
  );
}

export function routeTaken(label: string): Failure {
  return new Failure("conflict", `The ${label} is there already, and differs.`, "Change it with tunnel_route_update.");
}
