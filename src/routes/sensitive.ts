// What is rarely meant to be published, and how to recognise it: by its program, its socket's path or its port. Where the
// program is known it decides, and the port does not.

import type { PortRange } from "./ports.js";

export const SENSITIVE_CLASSES = ["database", "admin", "open_proxy"] as const;

export interface Sensitive {
  /** Code decides by this. `admin` is whatever gives control of a machine, its files or its accounts. */
  class: (typeof SENSITIVE_CLASSES)[number];
  /** For a reader. It fits the sentence "Port 5432 is usually …". */
  what: string;
  /** What to do when it is public, if that is not to remove the route. */
  fix?: string;
}

interface Signs {
  service: Sensitive;
  ports: readonly number[];
  /** The names of its programs, Java main classes and container images, with spaces between them. */
  programs?: string;
  socket?: RegExp;
  /** The programs that are this only at one of its ports: Node.js is a debugger at 9229, and anything at others. */
  hosts?: string;
}

const signsOf =
  (ofClass: Sensitive["class"]) =>
  (what: string, ports: number[], programs?: string, socket?: RegExp): Signs => ({
    service: { class: ofClass, what },
    ports,
    programs,
    socket,
  });

const admin = signsOf("admin");
const database = signsOf("database");

const hostedBy = (hosts: string, signs: Signs): Signs => ({ ...signs, hosts });

const MYSQL = "mysqld mariadbd mysqlrouter proxysql mysql mariadb mysql-server percona-server";
const POSTGRES = "postgres postmaster pgbouncer pgpool postgresql postgis timescaledb pgvector";
const REDIS =
  "redis-server redis-sentinel redis-check-rdb valkey-server keydb-server dragonfly redis redis-stack redis-stack-server valkey keydb";
const NEO4J = "neo4j org.neo4j.server.CommunityEntryPoint org.neo4j.server.Neo4jCommunity";
const ELASTIC =
  "elasticsearch opensearch org.elasticsearch.bootstrap.Elasticsearch org.opensearch.bootstrap.OpenSearch";

// Ports that development servers also like (3000, 8080, 9000) are left out: a warning that is mostly wrong gets ignored.
const KNOWN: readonly Signs[] = [
  admin("FTP", [21], "vsftpd proftpd pure-ftpd"),
  hostedBy("gitea forgejo tailscaled", admin("SSH", [22], "sshd dropbear tinysshd openssh-server")),
  admin("Telnet", [23], "telnetd in.telnetd"),
  admin("LDAP", [389, 636], "slapd ns-slapd openldap"),
  admin("SMB file sharing", [139, 445], "smbd samba"),
  admin("NFS file sharing", [2049], "rpc.mountd ganesha.nfsd"),
  admin("the Docker container API", [2375, 2376, 2377], "dockerd docker-socket-proxy", /docker[^/\\]*$/),
  admin("the Podman container API", [], undefined, /podman/),
  admin("a container runtime's API", [], undefined, /containerd|crio\.sock$/),
  admin("the LXD or Incus container API", [], undefined, /(lxd|incus)\/.*socket$/),
  admin("libvirt's admin API", [], undefined, /libvirt/),
  hostedBy("k3s k3s-server k0s rke2", admin("the Kubernetes container API", [6443], "kube-apiserver")),
  hostedBy("k3s k3s-server k3s-agent", admin("the kubelet container API", [10_250], "kubelet")),
  database("the Microsoft SQL Server database", [1433], "sqlservr mssql/server"),
  database("the Oracle database", [1521], "tnslsnr"),
  database("the PostgreSQL database", [5432, 6432], POSTGRES, /\.s\.pgsql\./),
  database("the MySQL database", [3306, 33_060], MYSQL, /mysql|mariadb/),
  hostedBy("beam.smp", database("the CouchDB database", [5984], "couchdb")),
  database("the Redis database", [6379], REDIS, /redis|valkey/),
  database("the Neo4j database", [7474, 7687], NEO4J),
  database("the InfluxDB database", [8086], "influxd influxdb influxdb3"),
  database("the Cassandra database", [9042], "scylla cassandra org.apache.cassandra.service.CassandraDaemon"),
  database("the Elasticsearch database", [9200, 9300], ELASTIC),
  database("the Memcached database", [11_211], "memcached"),
  database("the CockroachDB database", [26_257], "cockroach"),
  database("the ClickHouse database", [], "clickhouse clickhouse-server"),
  database(
    "the MongoDB database",
    [27_017, 27_018, 27_019],
    "mongod mongos mongo mongodb mongodb-community-server",
    /mongodb/,
  ),
  database("the etcd database", [2379, 2380], "etcd"),
  admin("RDP remote desktop", [3389], "xrdp gnome-remote-desktop-daemon"),
  admin("VNC remote desktop", [5900, 5901, 5902, 5903], "Xvnc Xtigervnc Xtightvnc x11vnc wayvnc vino-server krfb"),
  admin("WinRM remote administration", [5985, 5986]),
  hostedBy("caddy caddy-docker-proxy", admin("Caddy's admin API", [2019])),
  admin("the Ollama model server, which has no login", [11_434], "ollama"),
  admin("the phpMyAdmin database console", [], "phpmyadmin"),
  admin("the Adminer database console", [], "adminer"),
  admin("the pgAdmin database console", [], "pgadmin pgadmin4"),
  admin("the mongo-express database console", [], "mongo-express"),
  admin("a Redis database console", [], "redis-commander redisinsight"),
  admin("the Dockge admin console", [], "dockge"),
  admin("the Dozzle viewer of containers' logs", [], "dozzle"),
  admin("the Cockpit admin console", [], "cockpit-ws cockpit-tls"),
  admin("the Webmin admin console", [], "miniserv.pl"),
  admin("a web terminal", [], "ttyd gotty wetty shellinaboxd"),
  admin("a Jupyter notebook server", [], "jupyter-lab jupyter-noteboo jupyter-notebook jupyter-server"),
  admin("the Portainer admin console", [], "portainer portainer-ce portainer-ee"),
  admin("the Proxmox admin console", [8006], "pveproxy"),
  admin("the Vault secret store", [8200], "vault bao openbao"),
  admin("Consul's admin API", [8500], "consul"),
  hostedBy("chrome chromium chromium-browser headless_shell msedge", admin("the Chrome debugger", [9222])),
  hostedBy("node deno bun workerd", admin("the Node.js debugger", [9229])),
  hostedBy("beam.smp rabbitmq", admin("the RabbitMQ admin console", [15_672])),
  admin("tailscaled's admin API", [], undefined, /tailscaled/),
  admin("an SSH or GPG key agent", [], undefined, /ssh-.*agent|gpg-agent/),
  admin("the system's admin bus", [], undefined, /dbus|systemd\/private/),
];

export const OPEN_PROXY: Sensitive = {
  class: "open_proxy",
  what: "an open proxy to everything that this machine reaches",
};

export const TRAEFIK_API: Sensitive = { class: "admin", what: "Traefik's admin API" };

export const GIT_REPOSITORY: Sensitive = {
  class: "admin",
  what: "a Git repository with all its history",
  fix: "Deny the path /.git in that proxy, or move the repository out of the folder that it serves.",
};

/** Ports that say nothing by themselves, but are an admin console in one program. */
const OWN_PORTS: readonly Signs[] = [
  hostedBy("nginx-proxy-manager npmplus", admin("the admin console of Nginx Proxy Manager", [81])),
  hostedBy("envoy", admin("Envoy's admin API", [9901])),
  hostedBy("kong", admin("Kong's admin API", [8001, 8002, 8444, 8445])),
];

/** They listen for another program, or run any, so their name tells nothing about a port. */
const STAND_INS =
  /^(docker-proxy|rootlessport|rootlesskit|slirp4netns|pasta.*|conmon|systemd.*|init|x?inetd|ssh|autossh|socat|rinetd|stunnel.?|kubectl|frp[cs]|cloudflared|haproxy|nginx|envoy|traefik|qemu.*|VBox.*|java|cloud.sql.proxy)$/;

/** Well-known images have other things at these. */
const SHARED_PORTS = new Set([2019, 8006, 8086, 8200, 8500, 9200, 9300]);

const BY_PORT = new Map(KNOWN.flatMap(({ service, ports }) => ports.map((port) => [port, service])));
const BY_PROGRAM = new Map(
  KNOWN.flatMap(({ service, programs }) => programs?.split(" ").map((name) => [name, service] as const) ?? []),
);

export const sensitivePort = (port = 0): Sensitive | undefined => BY_PORT.get(port);

export const classesAt = ({ low, high }: PortRange): Sensitive["class"][] =>
  [...BY_PORT].filter(([port]) => low <= port && port <= high).map(([, service]) => service.class);

export function sensitiveSocket(path = ""): Sensitive | undefined {
  return KNOWN.find(({ socket }) => socket?.test(path.toLowerCase()))?.service;
}

/** What the first of these names that is known stands for. */
export function sensitiveProgram(...names: (string | undefined)[]): Sensitive | undefined {
  return names.map((name = "") => BY_PROGRAM.get(name)).find(Boolean);
}

/** What one of these programs has at this port, and at no other. */
export function ownPortOf(names: readonly (string | undefined)[], port: number): Sensitive | undefined {
  const isIt = ({ ports, hosts }: Signs): boolean =>
    ports.includes(port) && (hosts?.split(" ").some((host) => names.includes(host)) ?? false);
  return (KNOWN.find(isIt) ?? OWN_PORTS.find(isIt))?.service;
}

/** What a process with these names is at a port. */
export function sensitiveProcess(names: readonly (string | undefined)[], port = 0): Sensitive | undefined {
  const standsIn = names.some((name = "") => STAND_INS.test(name));
  return sensitiveProgram(...names) ?? ownPortOf(names, port) ?? (standsIn ? sensitivePort(port) : undefined);
}

/** An image that netwright does not know may hold any program, so its own port still counts, unless many use that. */
export function sensitiveInContainer(software: readonly string[], port: number): Sensitive | undefined {
  const byPort = SHARED_PORTS.has(port) ? undefined : sensitivePort(port);
  return sensitiveProgram(...software) ?? ownPortOf(software, port) ?? byPort;
}

interface Target {
  sensitive?: Sensitive;
  identified?: boolean;
  endpoint?: { port: number };
  ports?: PortRange[];
}

/** What a route's target is. Its port decides only when netwright has not seen what listens there. */
export function sensitiveTarget({ sensitive, identified, endpoint, ports = [] }: Target): Sensitive | undefined {
  if (sensitive || identified) return sensitive;
  const single = ports.filter(({ low, high }) => low === high).map(({ low }) => low);
  return [endpoint?.port, ...single].map((port) => sensitivePort(port)).find(Boolean);
}
