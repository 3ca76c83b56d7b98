// What is rarely meant to be published, and how to recognise it: by its port, its socket's path or its program.

export const SENSITIVE_CLASSES = ["database", "admin", "open_proxy"] as const;

export interface Sensitive {
  /** Code decides by this. `admin` is whatever gives control of a machine, its files or its accounts. */
  class: (typeof SENSITIVE_CLASSES)[number];
  /** For a reader. It fits the sentence "Port 5432 is usually …". */
  what: string;
}

interface Signs {
  service: Sensitive;
  ports: readonly number[];
  /** The names of its programs, Java main classes and container images, with spaces between them. */
  programs?: string;
  socket?: RegExp;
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
  admin("SSH", [22], "sshd dropbear tinysshd openssh-server"),
  admin("Telnet", [23], "telnetd in.telnetd"),
  admin("LDAP", [389, 636], "slapd ns-slapd openldap"),
  admin("SMB file sharing", [139, 445], "smbd samba"),
  admin("NFS file sharing", [2049], "rpc.mountd ganesha.nfsd"),
  admin("the Docker container API", [2375, 2376, 2377], "dockerd docker-socket-proxy", /docker[^/\\]*$/),
  admin("the Podman container API", [], undefined, /podman/),
  admin("a container runtime's API", [], undefined, /containerd|crio\.sock$/),
  admin("the LXD or Incus container API", [], undefined, /(lxd|incus)\/.*socket$/),
  admin("libvirt's admin API", [], undefined, /libvirt/),
  admin("the Kubernetes container API", [6443], "kube-apiserver"),
  admin("the kubelet container API", [10_250], "kubelet"),
  database("the Microsoft SQL Server database", [1433], "sqlservr mssql/server"),
  database("the Oracle database", [1521], "tnslsnr"),
  database("the PostgreSQL database", [5432, 6432], POSTGRES, /\.s\.pgsql\./),
  database("the MySQL database", [3306, 33_060], MYSQL, /mysql|mariadb/),
  database("the CouchDB database", [5984], "couchdb"),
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
  admin("RDP remote desktop", [3389], "xrdp"),
  admin("VNC remote desktop", [5900, 5901, 5902, 5903], "Xvnc Xtigervnc Xtightvnc x11vnc wayvnc"),
  admin("WinRM remote administration", [5985, 5986]),
  admin("Caddy's admin API", [2019]),
  admin("the Portainer admin console", [], "portainer portainer-ce portainer-ee"),
  admin("the Proxmox admin console", [8006]),
  admin("the Vault secret store", [8200], "vault bao openbao"),
  admin("Consul's admin API", [8500], "consul"),
  admin("the Chrome debugger", [9222]),
  admin("the Node.js debugger", [9229]),
  admin("the RabbitMQ admin console", [15_672]),
  admin("tailscaled's admin API", [], undefined, /tailscaled/),
  admin("an SSH or GPG key agent", [], undefined, /ssh-.*agent|gpg-agent/),
  admin("the system's admin bus", [], undefined, /dbus|systemd\/private/),
];

export const OPEN_PROXY: Sensitive = {
  class: "open_proxy",
  what: "an open proxy to everything that this machine reaches",
};

const BY_PORT = new Map(KNOWN.flatMap(({ service, ports }) => ports.map((port) => [port, service])));
const BY_PROGRAM = new Map(
  KNOWN.flatMap(({ service, programs }) => programs?.split(" ").map((name) => [name, service] as const) ?? []),
);

export const sensitivePort = (port = 0): Sensitive | undefined => BY_PORT.get(port);

export function sensitiveSocket(path = ""): Sensitive | undefined {
  return KNOWN.find(({ socket }) => socket?.test(path.toLowerCase()))?.service;
}

/** What the first of these names that is known stands for. */
export function sensitiveProgram(...names: (string | undefined)[]): Sensitive | undefined {
  return names.map((name = "") => BY_PROGRAM.get(name)).find(Boolean);
}
