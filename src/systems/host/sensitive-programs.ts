/** What is rarely meant to be published, with the names of its programs, Java main classes and container images. */
const PROGRAMS: Record<string, string> = {
  FTP: "vsftpd proftpd pure-ftpd",
  SSH: "sshd dropbear tinysshd openssh-server",
  Telnet: "telnetd in.telnetd",
  LDAP: "slapd ns-slapd openldap",
  "SMB file sharing": "smbd samba",
  "NFS file sharing": "rpc.mountd ganesha.nfsd",
  "the Microsoft SQL Server database": "sqlservr mssql/server",
  "the Oracle database": "tnslsnr",
  "the MySQL database": "mysqld mariadbd mysqlrouter proxysql mysql mariadb mysql-server percona-server",
  "the PostgreSQL database": "postgres postmaster pgbouncer pgpool postgresql postgis timescaledb pgvector",
  "the CouchDB database": "couchdb",
  "the Redis database":
    "redis-server redis-sentinel redis-check-rdb valkey-server keydb-server dragonfly redis redis-stack redis-stack-server valkey keydb",
  "the Neo4j database": "neo4j org.neo4j.server.CommunityEntryPoint org.neo4j.server.Neo4jCommunity",
  "the InfluxDB database": "influxd influxdb influxdb3",
  "the Cassandra database": "scylla cassandra org.apache.cassandra.service.CassandraDaemon",
  "the Elasticsearch database":
    "elasticsearch opensearch org.elasticsearch.bootstrap.Elasticsearch org.opensearch.bootstrap.OpenSearch",
  "the Memcached database": "memcached",
  "the CockroachDB database": "cockroach",
  "the ClickHouse database": "clickhouse clickhouse-server",
  "the MongoDB database": "mongod mongos mongo mongodb mongodb-community-server",
  "the etcd database": "etcd",
  "the Docker container API": "dockerd docker-socket-proxy",
  "the Kubernetes container API": "kube-apiserver",
  "the kubelet container API": "kubelet",
  "the Portainer admin console": "portainer portainer-ce portainer-ee",
  "RDP remote desktop": "xrdp",
  "VNC remote desktop": "Xvnc Xtigervnc Xtightvnc x11vnc wayvnc",
  "the Vault secret store": "vault bao openbao",
  "Consul's admin API": "consul",
};

const BY_NAME = new Map(
  Object.entries(PROGRAMS).flatMap(([what, names]) => names.split(" ").map((name) => [name, what] as const)),
);

/** What the first of these names that is known stands for, in the words of `sensitiveService`. */
export function sensitiveProgram(...names: (string | undefined)[]): string | undefined {
  return names.map((name = "") => BY_NAME.get(name)).find(Boolean);
}
