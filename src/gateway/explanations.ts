// Why the gateway answered in a backend's place, in the same words on every engine.

export const explain = {
  noService: (host: string): string => `No service is registered for ${host}. Add one with add_service.`,
  noRoute: (host: string): string => `${host} has no route for this path. list_services shows its paths.`,
  unreachable: (targets: string, cause: string): string =>
    `No answer from ${targets} (${cause}). Start the backend, or change the route with update_service.`,
  /** The backend is running, so starting it is not the cure. */
  unusable: (targets: string, cause: string): string =>
    `${targets} accepted the connection, but ${cause}. Check the backend's own log, and the route's target.`,
  timedOut: (targets: string, timeout: string): string =>
    `${targets} did not start its answer within ${timeout}. The route's "timeout" sets how long it may take.`,
  stalled: (ms: number): string => `The client sent nothing of its body for ${Math.round(ms / 1000)} s.`,
  leaseEnded: (name: string): string => `The lease of ${name} has ended.`,
  notAllowed: (client: string | undefined): string =>
    `${client ? `The address ${client}` : "A client whose address is not known"} is not in this route's "allowFrom".`,
  loop: (host: string): string =>
    `This request for ${host} is going round in a loop: its backend sends it back to the gateway. A backend that calls another service must send that service's Host.`,
};

export function explanationPage(status: number, explanation: string): string {
  return `netwright gateway: ${status}\n${explanation}\n`;
}

export const PAGE_HEADERS = {
  "content-type": "text/plain; charset=utf-8",
  "x-content-type-options": "nosniff",
  "cache-control": "no-store",
};
