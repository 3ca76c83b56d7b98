// Leases under a real systemd and sshd. Each test watches files only, since any netwright command would end a lease too.

import { beforeAll, expect, inject, test } from "vitest";
import { Guest } from "./support/guest.js";

const guest = new Guest(inject("guestDir"));

const FRPC = 'serverAddr = "127.0.0.1"\n';
const proxy = (ttl: string) => ({ name: "demo", type: "tcp", localPort: 3000, remotePort: 13_000, ttl, confirm: true });
const lease = (ttl: string) => `netwright call frp_proxy_add '${JSON.stringify(proxy(ttl))}'`;

/** A user with an instance whose frpc.toml takes the leased proxy, and whom root can log in as through the real sshd. */
async function newUser(name: string) {
  const home = `/home/${name}`;
  await guest.run(`useradd --create-home --shell /bin/bash --password '*' ${name}`);
  guest.write(`${home}/.netwright/netwright.yaml`, "frp: { config: frpc.toml }\n");
  guest.write(`${home}/.netwright/frpc.toml`, FRPC);
  await guest.run(`install -D /root/.ssh/id_ed25519.pub ${home}/.ssh/authorized_keys; chown -R ${name}: ${home}`);
  return {
    home,
    /** Runs a script in a login of its own, which ends with it. */
    login(script: string) {
      guest.write("/root/script", script);
      return guest.run(`ssh -T -o StrictHostKeyChecking=accept-new ${name}@127.0.0.1 bash -e < /root/script`);
    },
    isOpen: async () => (await guest.run(`cat ${home}/.netwright/frpc.toml`)).includes("demo"),
    sessions: () => guest.run(`loginctl show-user ${name} --property Sessions --value || true`),
  };
}

const timeOfGuest = async () => Number(await guest.run("date +%s")) * 1000;

beforeAll(() => guest.run("test -f /root/.ssh/id_ed25519 || ssh-keygen -q -t ed25519 -N '' -f /root/.ssh/id_ed25519"));

test("a lease made over SSH ends after the logout", async () => {
  const user = await newUser("remote");
  const result = JSON.parse(await user.login(lease("90s")));
  expect(result.warnings?.join() ?? "").not.toMatch(/logout|login/);
  expect(await guest.run("pgrep --count --uid remote --exact sshd || true")).toBe("0");
  expect(await user.isOpen()).toBe(true);
  await expect.poll(user.isOpen).toBe(false);
  expect(await timeOfGuest()).toBeGreaterThanOrEqual(Date.parse(result.expiresAt) - 1000);
});

test("a service, of a user or of the system, ends a lease after a power cut", async () => {
  const [own, system, none] = [await newUser("own"), await newUser("served"), await newUser("unserved")];
  await own.login("netwright service install");
  await guest.run("loginctl enable-linger own");
  await guest.run(`netwright --instance ${system.home}/.netwright service install --user served`);
  // The machine's own set-up is on its disk. What netwright writes from here on, it must save by itself.
  await guest.run("sync");

  const end = new Date((await timeOfGuest()) + 240_000).toISOString();
  for (const user of [none, own, system]) await user.login(lease(end));
  expect([await own.isOpen(), await system.isOpen()]).toEqual([true, true]);
  expect(await timeOfGuest()).toBeLessThan(Date.parse(end));
  await guest.cutPower();

  await expect.poll(async () => [await own.isOpen(), await system.isOpen()]).toEqual([false, false]);
  expect(await timeOfGuest()).toBeGreaterThanOrEqual(Date.parse(end) - 1000);
  expect([await own.sessions(), await system.sessions()]).toEqual(["", ""]);
  // Without a service the lease waits, which also shows that the write outlived the power cut.
  expect(await none.isOpen()).toBe(true);
  await none.login("netwright lease list");
  await expect.poll(none.isOpen).toBe(false);
  await guest.run("loginctl disable-linger own; systemctl stop 'netwright*'");
});
