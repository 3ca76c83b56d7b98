/** Keys of the INI format and where they went. A final "*" stands for the rest of the name. */
export type LegacyKeys = Record<string, string>;

/** Keys that kept their words, under a table or at the top: `pool_count` is `transport.poolCount`. */
function camelCased(table: string, keys: string): LegacyKeys {
  const camel = (key: string): string => key.replace(/_(.)/g, (_all, letter: string) => letter.toUpperCase());
  return Object.fromEntries(keys.split(" ").map((key) => [key, table + camel(key)]));
}

const COMMON: LegacyKeys = {
  ...camelCased("", "udp_packet_size"),
  ...camelCased("transport.", "tcp_mux tcp_mux_keepalive_interval heartbeat_timeout"),
  ...camelCased("webServer.", "assets_dir pprof_enable"),
  token: "auth.token",
  authentication_method: "auth.method",
  oidc_audience: "auth.oidc.audience",
  log_file: "log.to",
  log_level: "log.level",
  log_max_days: "log.maxDays",
  disable_log_color: "log.disablePrintColor",
  quic_keepalive_period: "transport.quic.keepalivePeriod",
  quic_max_idle_timeout: "transport.quic.maxIdleTimeout",
  quic_max_incoming_streams: "transport.quic.maxIncomingStreams",
  tls_cert_file: "transport.tls.certFile",
  tls_key_file: "transport.tls.keyFile",
  tls_trusted_ca_file: "transport.tls.trustedCaFile",
};

export const CLIENT_KEYS: LegacyKeys = {
  ...COMMON,
  ...camelCased("", "server_addr server_port nat_hole_stun_server user dns_server login_fail_exit start includes"),
  ...camelCased("transport.", "dial_server_timeout dial_server_keepalive pool_count protocol heartbeat_interval"),
  connect_server_local_ip: "transport.connectServerLocalIP",
  http_proxy: "transport.proxyURL",
  tls_enable: "transport.tls.enable",
  tls_server_name: "transport.tls.serverName",
  disable_custom_tls_first_byte: "transport.tls.disableCustomTLSFirstByte",
  admin_addr: "webServer.addr",
  admin_port: "webServer.port",
  admin_user: "webServer.user",
  admin_pwd: "webServer.password",
  oidc_client_id: "auth.oidc.clientID",
  oidc_client_secret: "auth.oidc.clientSecret",
  oidc_scope: "auth.oidc.scope",
  oidc_token_endpoint_url: "auth.oidc.tokenEndpointURL",
  "oidc_additional_*": "auth.oidc.additionalEndpointParams",
  "meta_*": "metadatas",
};

export const SERVER_KEYS: LegacyKeys = {
  ...COMMON,
  ...camelCased("", "bind_addr bind_port kcp_bind_port quic_bind_port proxy_bind_addr tcpmux_passthrough"),
  ...camelCased(
    "",
    "enable_prometheus detailed_errors_to_client custom_404_page max_ports_per_client user_conn_timeout",
  ),
  ...camelCased("transport.", "tcp_keepalive max_pool_count"),
  vhost_http_port: "vhostHTTPPort",
  vhost_https_port: "vhostHTTPSPort",
  vhost_http_timeout: "vhostHTTPTimeout",
  tcpmux_httpconnect_port: "tcpmuxHTTPConnectPort",
  subdomain_host: "subDomainHost",
  nat_hole_analysis_data_reserve_hours: "natholeAnalysisDataReserveHours",
  allow_ports: "allowPorts",
  tls_only: "transport.tls.force",
  dashboard_addr: "webServer.addr",
  dashboard_port: "webServer.port",
  dashboard_user: "webServer.user",
  dashboard_pwd: "webServer.password",
  dashboard_tls_cert_file: "webServer.tls.certFile",
  dashboard_tls_key_file: "webServer.tls.keyFile",
  oidc_issuer: "auth.oidc.issuer",
  oidc_skip_expiry_check: "auth.oidc.skipExpiryCheck",
  oidc_skip_issuer_check: "auth.oidc.skipIssuerCheck",
};

export const SERVER_PLUGIN_KEYS: LegacyKeys = camelCased("", "addr path ops tlsVerify");

export const ENTRY_KEYS: LegacyKeys = {
  ...camelCased("", "type local_port remote_port custom_domains subdomain locations http_user host_header_rewrite"),
  ...camelCased("", "multiplexer allow_users server_user server_name bind_addr bind_port protocol keep_tunnel_open"),
  ...camelCased("", "max_retries_an_hour min_retry_interval fallback_to fallback_timeout_ms"),
  ...camelCased(
    "transport.",
    "use_encryption use_compression bandwidth_limit bandwidth_limit_mode proxy_protocol_version",
  ),
  ...camelCased("loadBalancer.", "group group_key"),
  local_ip: "localIP",
  sk: "secretKey",
  http_pwd: "httpPassword",
  route_by_http_user: "routeByHTTPUser",
  health_check_type: "healthCheck.type",
  health_check_timeout_s: "healthCheck.timeoutSeconds",
  health_check_max_failed: "healthCheck.maxFailed",
  health_check_interval_s: "healthCheck.intervalSeconds",
  health_check_url: "healthCheck.path",
  plugin: "plugin.type",
  plugin_local_addr: "plugin.localAddr",
  plugin_host_header_rewrite: "plugin.hostHeaderRewrite",
  plugin_http_user: "plugin.httpUser",
  plugin_http_passwd: "plugin.httpPassword",
  plugin_user: "plugin.username",
  plugin_passwd: "plugin.password",
  plugin_crt_path: "plugin.crtPath",
  plugin_key_path: "plugin.keyPath",
  plugin_local_path: "plugin.localPath",
  plugin_strip_prefix: "plugin.stripPrefix",
  plugin_unix_path: "plugin.unixPath",
  "plugin_header_*": "plugin.requestHeaders.set",
  "header_*": "requestHeaders.set",
  "meta_*": "metadatas",
};
