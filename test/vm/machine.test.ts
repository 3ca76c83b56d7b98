// The map of a machine with a real ufw and a real Docker, against connections from a network namespace beside it.

import { spawn } from "node:child_process";
import { afterAll, beforeAll, expect, inject, test } from "vitest";
import {
  ADDRESS,
  CALLER,
  CALLERS,
  callFrom,
  callsTo,
  differences,
  OUTSIDE_ADDRESSES,
  SERVERS,
} from "../real/firewall/calls.js";
import { type Agent, connect, newClient } from "../support/agent.js";
import { TestInstance } from "../support/instance.js";
import { Guest } from "./support/guest.js";
import { importImages } from "./support/images.js";

const guest = new Guest(inject("guestDir"));
const laptop = new TestInstance();
let agent: Agent;
const PATIENTLY = { timeout: 900_000 };

const PORTS = [2201, 2202, 2203, 2204, 2205, 2206, 2207, 2208];
const CALLS = [...callsTo("tcp", 4, PORTS), ...callsTo("tcp", 6, PORTS)];

/** The line that docs/firewall.md gives. */
const SUDOERS =
  'ops ALL=(root) NOPASSWD: /usr/sbin/nft -j list ruleset, /usr/sbin/iptables-save "", /usr/sbin/ip6tables-save ""\n';
const SETTINGS = "host: { docker: /var/run/docker.sock, firewall: { command: [sudo, -n] } }\n";

/** Starting sudo alone can take the emulated machine longer than netwright waits, so its time limits are stretched. */
const PATIENCE = `const timers = require("node:timers/promises");
  const longer = (ms) => (ms >= 3000 && ms <= 60000 ? ms * 30 : ms);
  const [later, sleep, timeout] = [setTimeout, timers.setTimeout, AbortSignal.timeout];
  globalThis.setTimeout = (work, ms, ...rest) => later(work, longer(ms), ...rest);
  timers.setTimeout = (ms, ...rest) => sleep(longer(ms), ...rest);
  AbortSignal.timeout = (ms) => timeout.call(AbortSignal, longer(ms));`;

const CLEAN_UP = `docker ps -aq | xargs -r docker rm -f; docker network prune -f; ufw --force reset
  systemctl stop 'test-*'; ip link delete eth0 || true; ip netns delete outside || true; rm -f /run/caller.sock`;

beforeAll(async () => {
  await importImages(guest);
  await guest.run("id ops || useradd --create-home --groups docker ops");
  guest.write("/etc/sudoers.d/ops", SUDOERS);
  guest.write("/home/ops/.netwright/netwright.yaml", SETTINGS);
  guest.write("/home/ops/patience.cjs", PATIENCE);
  guest.write("/root/servers.js", SERVERS.replace("argv[1]", "argv[2]"));
  guest.write("/root/caller.js", CALLER.replace("argv[1]", "argv[2]"));
  await guest.run(`chown -R ops: /home/ops
    ip netns add outside; ip link add eth0 type veth peer eth0 netns outside
    ip link set eth0 up; ip address add ${ADDRESS[4]}/24 dev eth0; ip address add ${ADDRESS[6]}/64 dev eth0 nodad
    ip netns exec outside sh -ec 'ip link set eth0 up; ${OUTSIDE_ADDRESSES}'
    ip route add default via ${CALLERS[4][0]}; ip -6 route add default via ${CALLERS[6][0]}
    systemd-run --unit test-servers node /root/servers.js '${JSON.stringify(PORTS.map((port) => ["tcp", "::", port]))}'
    systemd-run --unit test-caller ip netns exec outside node /root/caller.js /run/caller.sock
    until test -S /run/caller.sock && ss -ltn | grep -q :${PORTS.at(-1)}; do sleep 1; done
    ufw --force enable`);
  laptop.beforeRemoval(await guest.forward(laptop.path("caller.sock"), "/run/caller.sock"));
  laptop.start = () =>
    spawn("ssh", [
      ...guest.ssh,
      "cd /; runuser --user ops -- node --require /home/ops/patience.cjs /usr/local/bin/netwright mcp",
    ]);
  const client = newClient();
  const start = client.connect.bind(client);
  client.connect = (transport) => start(transport, PATIENTLY);
  agent = await connect(laptop, [], client);
});

afterAll(async () => {
  await laptop.remove();
  await guest.run(CLEAN_UP);
});

async function ask(name: string, args: Record<string, unknown>) {
  const { content } = await agent.client.callTool({ name, arguments: args }, undefined, PATIENTLY);
  agent.seen += content[0].text;
  return JSON.parse(content[0].text);
}

async function wholeMap() {
  const map = await ask("exposure_map", { limit: 200, eachFinding: true });
  expect(map.unknown ?? []).toEqual([]);
  return map;
}

const call = (calls) => callFrom(laptop.path("caller.sock"), calls, 15_000);

test("each row's verdict under ufw's own rules is the kernel's", async () => {
  const compare = async () => {
    const rows = (await wholeMap()).items.filter(({ entry }) => PORTS.some((port) => entry.endsWith(`:${port}`)));
    expect(differences(rows, CALLS, await call(CALLS))).toEqual([]);
    return rows
      .toSorted((a, b) => a.entry.localeCompare(b.entry))
      .map(({ firewall }) => firewall)
      .join(" ");
  };
  await guest.run(`ufw allow 2201/tcp; ufw limit 2202/tcp; ufw allow from 10.0.0.0/8 to any port 2203; ufw reject 2204
    ufw deny from 198.51.100.9 to any port 2206; ufw allow in on eth0 to any port 2205:2206 proto tcp
    ufw allow in on eth1 to any port 2207`);
  // Until it is reloaded, this ufw leaves the accepting end of "limit" out of its rules for IPv6.
  expect(await compare()).toBe("open limited limited blocked open limited blocked blocked");
  await guest.run("ufw default allow incoming");
  expect(await compare()).toBe("open open open blocked open limited open open");
});

test("a port that ufw denies and Docker publishes is a firewall_bypass", async () => {
  const publish = (port: string, answer: number) =>
    `docker run -d --name db-${answer} -p ${port}:5432 postgres nc -ll -p 5432 -e echo db ${answer}`;
  await guest.run(
    `ufw deny 15432; docker tag test-busybox postgres; ${publish("15432", 15_432)}; ${publish("127.0.0.1:15433", 15_433)}`,
  );
  const calls = [...callsTo("tcp", 4, [15_432, 15_433])];
  const compare = async () => {
    const { items, findings } = await wholeMap();
    const rows = items.filter(({ entry }) => /^tcp:\/\/[\d.]+:1543[23]$/.test(entry));
    expect(differences(rows, calls, await call(calls))).toEqual([]);
    const bypasses = findings.filter(({ code }) => code === "firewall_bypass");
    return [
      ...rows.map(({ container, firewall }) => `${container} ${firewall}`),
      ...bypasses.map(({ severity, entry }) => `${severity} ${entry}`),
    ];
  };
  expect(await compare()).toEqual(["db-15432 open", "high tcp://0.0.0.0:15432"]);
  await guest.run("iptables -I DOCKER-USER -i eth0 ! -s 10.0.0.0/8 -p tcp --dport 5432 -j DROP");
  expect(await compare()).toEqual(["db-15432 limited"]);
  await guest.run("iptables -D DOCKER-USER 1");
});

const NGINX = `user root; events {}
http {
  server {
    listen 80;
    server_name shop.example.com;
    location /api/ { proxy_pass http://api:8000/; proxy_set_header X-Key "plain-words"; }
  }
}
`;

test("a route through nginx in a container is followed to a second container", async () => {
  guest.write("/root/shop/nginx.conf", NGINX);
  guest.write("/root/shop/www/index.html", "from the second container");
  await guest.run(`docker network create shop; docker tag test-nginx nginx
    docker run -d --name shop-api-1 --network shop --network-alias api -v /root/shop/www:/www test-busybox httpd -f -p 8000 -h /www
    docker run -d --name shop-web-1 --network shop -p 8080:80 -e TOKEN=hidden-words -v /root/shop/nginx.conf:/etc/nginx/nginx.conf:ro nginx`);
  const request = `ip netns exec outside curl -s -H 'Host: shop.example.com' http://${ADDRESS[4]}:8080/api/ || true`;
  await expect.poll(() => guest.run(request)).toBe("from the second container");

  expect((await wholeMap()).items).toContainEqual(
    expect.objectContaining({ entry: "http://shop.example.com:8080/api/", container: "shop-api-1" }),
  );
  const { hops } = await ask("exposure_trace", { url: "http://shop.example.com:8080/api/" });
  expect(hops.at(-1)).toMatchObject({ hop: "backend", container: "shop-api-1" });
  expect(agent.seen).not.toMatch(/plain-words|hidden-words/);
});
