import { getServers } from "node:dns";
import { lookup } from "node:dns/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { isLoopback } from "../formats/address.js";
import { readOrEmpty } from "../instance/files.js";
import { addressesIn, HOSTS_FILE } from "./hosts-file.js";

const LOOKUP_MS = 1000;

/** Whether something on this machine besides the hosts file, such as dnsmasq or systemd, may answer for a name. */
async function hasLocalResolver(): Promise<boolean> {
  if (process.platform !== "linux") return true;
  if (/^hosts:[^#\n]*\b(myhostname|resolve)\b/m.test(await readOrEmpty("/etc/nsswitch.conf"))) return true;
  return getServers().some((server) => /^(127\.|\[?::1\b)/.test(server));
}

/** For names such as api.test. Those mean nothing to a name server elsewhere, so none is asked (RFC 6761). */
export async function resolvesToLoopback(name: string): Promise<boolean> {
  const listed = addressesIn(await readOrEmpty(HOSTS_FILE), name);
  if (listed.length > 0 || !(await hasLocalResolver())) return listed.some(isLoopback);
  const found = await Promise.race([lookup(name, { all: true }).catch(() => []), sleep(LOOKUP_MS, [], { ref: false })]);
  return found.some(({ address }) => isLoopback(address));
}
