import {
  appendFileSync,
  copyFileSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { freePort } from "../../support/network.js";
import { run } from "./cache.js";
import { debianPackage, type Package } from "./packages.js";
import { startServer } from "./process.js";
import { expectedServer } from "./servers.js";

const USER = "operator";

export function openSsh() {
  return expectedServer("OpenSSH", () =>
    debianPackage("openssh-server", "9.2p1", ["openssh-client", "libnss-wrapper"]),
  );
}

/** nss_wrapper gives sshd a user of its own, so that no session reads the developer's home directory. */
function privateUsers(ssh: Package, dir: string, home: string, [uid, gid] = [process.getuid(), process.getgid()]) {
  writeFileSync(join(dir, "passwd"), `${USER}:*:${uid}:${gid}::${home}:/bin/bash\nsshd:*:65534:65534::/:/bin/false\n`);
  writeFileSync(join(dir, "group"), `${USER}:*:${gid}:\n`);
  const library = readdirSync(ssh.root, { recursive: true }).find((file) => file.endsWith("/libnss_wrapper.so"));
  return {
    LD_PRELOAD: join(ssh.root, library),
    NSS_WRAPPER_PASSWD: join(dir, "passwd"),
    NSS_WRAPPER_GROUP: join(dir, "group"),
  };
}

/** A real sshd on loopback, with its own config, host key, user and home in a temporary directory. */
export async function startSshd(ssh: Package) {
  const dir = mkdtempSync(join(tmpdir(), "netwright-sshd-"));
  const [home, config, port] = [join(dir, "home"), join(dir, "ssh_config"), await freePort()];
  mkdirSync(home);
  // Run by root, sshd insists on this empty directory.
  if (process.getuid() === 0) mkdirSync("/run/sshd", { recursive: true, mode: 0o755 });

  async function newKey(name: string) {
    await run(ssh.bin("ssh-keygen"), ["-q", "-t", "ed25519", "-N", "", "-f", join(dir, name)], { env: ssh.env });
    return readFileSync(join(dir, `${name}.pub`), "utf8");
  }

  writeFileSync(join(dir, "known_hosts"), `[127.0.0.1]:${port} ${await newKey("host_key")}`);
  const settings = [
    `ListenAddress 127.0.0.1:${port}`,
    `HostKey ${dir}/host_key`,
    `AuthorizedKeysFile ${dir}/authorized_keys`,
    "AuthenticationMethods publickey",
    "PidFile none",
    "UsePAM no",
    "StrictModes no",
    // The worst that an owner could set: the caller chooses any variable.
    "AcceptEnv *",
    `SetEnv NETWRIGHT_DISCOVERY_ROOT=${home}`,
  ];
  writeFileSync(join(dir, "sshd_config"), `${settings.join("\n")}\n`);
  const server = await startServer(ssh.bin("sshd"), ["-D", "-e", "-f", join(dir, "sshd_config")], {
    env: { ...ssh.env, ...privateUsers(ssh, dir, home) },
    ready: /Server listening/,
  });

  // Every name leads to this sshd, and each uses the key of its name.
  const defaults = [
    "HostName 127.0.0.1",
    `Port ${port}`,
    `User ${USER}`,
    `IdentityFile ${dir}/%n`,
    "IdentitiesOnly yes",
    "IdentityAgent none",
    `UserKnownHostsFile ${dir}/known_hosts`,
    "GlobalKnownHostsFile none",
    "UpdateHostKeys no",
  ];
  writeFileSync(config, `${defaults.join("\n")}\n`);

  return {
    home,
    port,
    /** For `ssh -F`. */
    config,
    /** The private key that `authorize` makes for a host name. */
    key: (alias: string) => join(dir, alias),
    /** What a client needs to find this release's `ssh`. */
    env: ssh.env,
    /** Makes the host name `alias` log in with a new key. `options` go before it in authorized_keys. */
    async authorize(alias: string, options = "") {
      appendFileSync(join(dir, "authorized_keys"), `${options} ${await newKey(alias)}`.trimStart());
    },
    /** Gives another home this host's key and the keys of these host names. Returns what makes ssh use that home. */
    clientAt(clientHome: string, keys: Record<string, string>) {
      const folder = join(clientHome, ".ssh");
      mkdirSync(folder, { mode: 0o700 });
      for (const [name, source] of Object.entries({ ...keys, known_hosts: "known_hosts" })) {
        copyFileSync(join(dir, source), join(folder, name));
      }
      // ssh finds its home in the user database, not in HOME. Inside a namespace it runs as root.
      return { ...ssh.env, ...privateUsers(ssh, folder, clientHome, [0, 0]) };
    },
    async stop() {
      await server.stop();
      rmSync(dir, { recursive: true, force: true });
    },
  };
}
