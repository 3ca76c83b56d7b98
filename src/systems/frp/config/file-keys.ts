import { z } from "zod";
import { count, flag, oneOf, portNumber, table, text, textMap, texts } from "../entries/keys.js";
import type { Role } from "../role.js";

const tlsFiles = { certFile: text, keyFile: text, trustedCaFile: text, serverName: text };
const tokenSource = table({
  type: oneOf("file", "exec"),
  file: table({ path: text }),
  exec: table({ command: text, args: texts, env: z.array(table({ name: text, value: text })) }),
});
const auth = {
  method: oneOf("token", "oidc"),
  additionalScopes: z.array(
    text.pipe(z.enum(["HeartBeats", "NewWorkConns"], "expected one of HeartBeats, NewWorkConns")),
  ),
  token: text,
  tokenSource,
};
const transport = {
  tcpMux: flag,
  tcpMuxKeepaliveInterval: count,
  heartbeatTimeout: count,
  quic: table({ keepalivePeriod: count, maxIdleTimeout: count, maxIncomingStreams: count }),
};
const shared = {
  version: text,
  udpPacketSize: count,
  log: table({
    to: text,
    level: oneOf("trace", "debug", "info", "warn", "error"),
    maxDays: count,
    disablePrintColor: flag,
  }),
  webServer: table({
    addr: text,
    port: portNumber,
    user: text,
    password: text,
    assetsDir: text,
    pprofEnable: flag,
    tls: table(tlsFiles),
  }),
};

const client = table({
  ...shared,
  auth: table({
    ...auth,
    oidc: table({
      clientID: text,
      clientSecret: text,
      audience: text,
      scope: text,
      tokenEndpointURL: text,
      additionalEndpointParams: textMap,
      trustedCaFile: text,
      insecureSkipVerify: flag,
      proxyURL: text,
      tokenSource,
    }),
  }),
  user: text,
  clientID: text,
  serverAddr: text,
  serverPort: portNumber,
  natHoleStunServer: text,
  dnsServer: text,
  loginFailExit: flag,
  start: texts,
  includes: texts,
  metadatas: textMap,
  featureGates: z.record(text, flag),
  virtualNet: table({ address: text }),
  store: table({ path: text }),
  transport: table({
    ...transport,
    protocol: oneOf("tcp", "kcp", "quic", "websocket", "wss"),
    wireProtocol: oneOf("v1", "v2"),
    dialServerTimeout: count,
    dialServerKeepalive: count,
    connectServerLocalIP: text,
    proxyURL: text,
    poolCount: count,
    heartbeatInterval: count,
    tls: table({ ...tlsFiles, enable: flag, disableCustomTLSFirstByte: flag }),
  }),
  // Their items are checked one by one, by type.
  proxies: z.unknown(),
  visitors: z.unknown(),
});

const server = table({
  ...shared,
  auth: table({ ...auth, oidc: table({ issuer: text, audience: text, skipExpiryCheck: flag, skipIssuerCheck: flag }) }),
  bindAddr: text,
  bindPort: portNumber,
  kcpBindPort: portNumber,
  quicBindPort: portNumber,
  proxyBindAddr: text,
  vhostHTTPPort: portNumber,
  vhostHTTPTimeout: count,
  vhostHTTPSPort: portNumber,
  tcpmuxHTTPConnectPort: portNumber,
  tcpmuxPassthrough: flag,
  subDomainHost: text,
  custom404Page: text,
  sshTunnelGateway: table({
    bindPort: portNumber,
    privateKeyFile: text,
    autoGenPrivateKeyPath: text,
    authorizedKeysFile: text,
  }),
  enablePrometheus: flag,
  transport: table({
    ...transport,
    tcpKeepalive: count,
    maxPoolCount: count,
    tls: table({ ...tlsFiles, force: flag }),
  }),
  detailedErrorsToClient: flag,
  maxPortsPerClient: count,
  userConnTimeout: count,
  natholeAnalysisDataReserveHours: count,
  allowPorts: z.array(table({ start: portNumber, end: portNumber, single: portNumber })),
  httpPlugins: z.array(
    table({
      name: text,
      addr: text,
      path: text,
      ops: z.array(oneOf("Login", "NewProxy", "CloseProxy", "Ping", "NewWorkConn", "NewUserConn")),
      tlsVerify: flag,
    }),
  ),
});

/** The keys of a whole file, as of frp 0.70. */
export const FILE_SCHEMAS: Record<Role, z.ZodObject> = { client, server };
