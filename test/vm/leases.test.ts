// Leases under a real systemd and sshd. Each test watches files only, since any netwright command would end a lease too.

import { beforeAll, expect, inject, test } from "vitest";
import { Guest } from "./support/guest.js";

const guest = new Guest(inject("guestDir"));

const FRPC = 'serverAddr = "127.0.0.1"\n';
const PROXY = { name: "demo", type: "tcp", localPort: 3000, remotePort: 13_000 };

/** A user with an instance whose frpc.toml takes the leased proxy, and whom root can log in as through the real sshd. */
async function newUser(role: string) {
  const name = `${role}${process.pid}`;
  const home = `/home/${name}`;
  await guest.run(`useradd --create-home --shell /bin/bash --password '*' ${name}`);
  guest.write(
    `${home}/.netwright/netwright.yaml`,
    `frp: { config: frpc.toml }\ngateway: { httpPort: 0, httpsPort: 0 }\n`,
  );
  guest.write(`${home}/.netwright/frpc.toml`, FRPC);
  await guest.run(`install -D /root/.ssh/id_ed25519.pub ${home}/.ssh/authorized_keys; chown -R ${name}: ${home}`);
  /** Runs a script in a login of its own, which ends with it. */
  async function login(script: string) {
    await guest.settle();
    guest.write("/root/script", script);
    return guest.run(`ssh -T -o StrictHostKeyChecking=accept-new ${name}@127.0.0.1 bash -e < /root/script`);
  }
  return {
    name,
    home,
    login,
    /** netwright refuses a lease whose keeper is slow to start, as an emulated one can be. */
    async lease(ttl: string) {
      const command = `netwright call frp_proxy_add '${JSON.stringify({ ...PROXY, ttl, confirm: true })}'`;
      const result = JSON.parse(
        (await login(`for try in 1 2 3 4 5; do ${command} > result 2> error && break; done; cat result`)) || "{}",
      );
      expect(result.expiresAt, await guest.run(`cat ${home}/result ${home}/error`)).toBeDefined();
      return result;
    },
    editedAt: async () => Number(await guest.run(`stat -c %Y ${home}/.netwright/frpc.toml`)) * 1000,
    isOpen: async () => (await guest.run(`cat ${home}/.netwright/frpc.toml`)).includes("demo"),
    sessions: () => guest.run(`loginctl show-user ${name} --property Sessions --value || true`),
  };
}

beforeAll(() => guest.run("test -f /root/.ssh/id_ed25519 || ssh-keygen -q -t ed25519 -N '' -f /root/.ssh/id_ed25519"));

test("a lease made over SSH ends after the logout", async () => {
  const user = await newUser("remote");
  const result = await user.lease("2m");
  expect(result.warnings?.join() ?? "").not.toMatch(/logout|login/);
  expect(await guest.run(`pgrep --count --uid ${user.name} --exact sshd || true`)).toBe("0");
  expect(await user.isOpen()).toBe(true);
  await expect.poll(user.isOpen).toBe(false);
  expect(await user.editedAt()).toBeGreaterThanOrEqual(Date.parse(result.expiresAt) - 1000);
});

test("a service, of a user or of the system, ends a lease after a power cut", async () => {
  const users = [await newUser("own"), await newUser("served")];
  const [own, system] = users;
  await guest.settle();
  await guest.run(`netwright --instance ${system.home}/.netwright service install --user ${system.name}`);
  await guest.run(`loginctl enable-linger ${own.name}`);
  await own.login("netwright service install");
  // The machine's own set-up is on its disk. What netwright writes from here on, it must save by itself.
  await guest.run("sync");

  const ends = [await own.lease("2h"), await system.lease("2h")].map(({ expiresAt }) => Date.parse(expiresAt));
  const areOpen = () => Promise.all(users.map((user) => user.isOpen()));
  expect(await areOpen()).toEqual([true, true]);
  await guest.cutPower({ hours: 3 });

  await expect.poll(areOpen).toEqual([false, false]);
  for (const [index, user] of users.entries()) {
    // The proxy was removed after the boot, and not lost in the power cut.
    expect(await user.editedAt()).toBeGreaterThan(ends[index]);
    expect(await user.sessions()).toBe("");
  }
  await guest.run(
    `loginctl disable-linger ${own.name}; loginctl terminate-user ${own.name}; systemctl stop 'netwright*'`,
  );
});
