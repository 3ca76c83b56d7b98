// Ports that development servers also like (3000, 8080, 9000) are left out: a warning that is mostly wrong gets ignored.
const SERVICES: Record<string, readonly number[]> = {
  FTP: [21],
  SSH: [22],
  Telnet: [23],
  LDAP: [389, 636],
  "SMB file sharing": [139, 445],
  "NFS file sharing": [2049],
  "the Microsoft SQL Server database": [1433],
  "the Oracle database": [1521],
  "the MySQL database": [3306, 33_060],
  "the PostgreSQL database": [5432, 6432],
  "the CouchDB database": [5984],
  "the Redis database": [6379],
  "the Neo4j database": [7474, 7687],
  "the InfluxDB database": [8086],
  "the Cassandra database": [9042],
  "the Elasticsearch database": [9200, 9300],
  "the Memcached database": [11_211],
  "the CockroachDB database": [26_257],
  "the MongoDB database": [27_017, 27_018, 27_019],
  "the etcd database": [2379, 2380],
  "the Docker container API": [2375, 2376, 2377],
  "the Kubernetes container API": [6443],
  "the kubelet container API": [10_250],
  "RDP remote desktop": [3389],
  "VNC remote desktop": [5900, 5901, 5902, 5903],
  "WinRM remote administration": [5985, 5986],
  "Caddy's admin API": [2019],
  "the Proxmox admin console": [8006],
  "the Vault secret store": [8200],
  "Consul's admin API": [8500],
  "the Chrome debugger": [9222],
  "the Node.js debugger": [9229],
  "the RabbitMQ admin console": [15_672],
};

const BY_PORT = new Map(
  Object.entries(SERVICES).flatMap(([what, ports]) => ports.map((port) => [port, what] as const)),
);

const SOCKETS: readonly [RegExp, string][] = [
  [/docker[^/\\]*$/, "the Docker container API"],
  [/podman/, "the Podman container API"],
  [/containerd|crio\.sock$/, "a container runtime's API"],
  [/(lxd|incus)\/.*socket$/, "the LXD or Incus container API"],
  [/libvirt/, "libvirt's admin API"],
  [/\.s\.pgsql\./, "the PostgreSQL database"],
  [/mysql|mariadb/, "the MySQL database"],
  [/redis|valkey/, "the Redis database"],
  [/mongodb/, "the MongoDB database"],
  [/tailscaled/, "tailscaled's admin API"],
  [/ssh-.*agent|gpg-agent/, "an SSH or GPG key agent"],
  [/dbus|systemd\/private/, "the system's admin bus"],
];

/**
 * What a port or a socket path usually is, when that is something rarely meant to be published.
 * It fits the sentence "Port 5432 is usually …".
 */
export function sensitiveService(portOrSocket: number | string): string | undefined {
  if (typeof portOrSocket === "string") return SOCKETS.find(([name]) => name.test(portOrSocket.toLowerCase()))?.[1];
  return BY_PORT.get(portOrSocket);
}
