/** A resource is the result of a reading tool, and is offered to whoever may use that tool. */
export interface Resource {
  uri: string;
  name: string;
  description: string;
  tool: string;
}

export const RESOURCES: Resource[] = [
  { uri: "netwright://info", name: "info", description: "The instance and its guard", tool: "server_info" },
  { uri: "netwright://changes", name: "changes", description: "Recent changes and refusals", tool: "audit_list" },
  { uri: "netwright://status", name: "status", description: "The gateway's state", tool: "proxy_status" },
  { uri: "netwright://services", name: "services", description: "The gateway's services", tool: "list_services" },
  { uri: "netwright://frp/status", name: "frp-status", description: "frp's running state", tool: "frp_status" },
  {
    uri: "netwright://frp/proxies",
    name: "frp-proxies",
    description: "frp's configured proxies",
    tool: "frp_proxy_list",
  },
  { uri: "netwright://tunnels", name: "tunnels", description: "The tunnels", tool: "tunnel_list" },
  {
    uri: "netwright://tailscale/status",
    name: "tailscale-status",
    description: "The tailnet in brief",
    tool: "tailscale_status",
  },
  {
    uri: "netwright://ziti/status",
    name: "ziti-status",
    description: "The Ziti network in brief",
    tool: "ziti_status",
  },
  { uri: "netwright://exposure", name: "exposure", description: "Every way in, with findings", tool: "exposure_map" },
];
