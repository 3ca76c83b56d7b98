import { createHash } from "node:crypto";
import { copyFile, mkdir, readdir, rm, symlink, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { cached, run } from "../../real/support/cache.js";

const PACKAGES = [
  ["linux-image-cloud-amd64", "systemd-sysv", "udev", "dbus", "dbus-user-session", "libpam-systemd"],
  // Without AppArmor's parser, Docker starts no container.
  ["docker.io", "apparmor", "ufw", "nftables", "iproute2", "openssh-server", "sudo", "procps", "curl"],
  // The containers' images are made from these, since the guest cannot reach a registry.
  ["busybox-static", "nginx-light"],
].flat();

/** The guest has no network device. The tests come in through an sshd of their own, on a virtual serial port. */
const CONTROL_UNIT = `[Unit]
StartLimitIntervalSec=0
[Service]
ExecStart=/bin/sh -c 'mkdir -p /run/sshd; exec /usr/sbin/sshd -i -f /dev/null <>/dev/virtio-ports/control >&0'
Restart=always
RestartSec=1
KillMode=process
`;

const FILES = {
  "etc/systemd/system/control.service": CONTROL_UNIT,
  "etc/fstab": "/dev/vda / ext4 defaults 0 1\n",
  "etc/hostname": "guest\n",
  "etc/hosts": "127.0.0.1 localhost\n127.0.1.1 guest\n",
  "etc/resolv.conf": "",
};

async function build(dir: string) {
  const root = join(dir, "root");
  const sparing = ["doc", "man", "locale"].map((folder) => `--dpkgopt=path-exclude=/usr/share/${folder}/*`);
  await run("mmdebstrap", ["--variant=apt", `--include=${PACKAGES.join(",")}`, ...sparing, "bookworm", root]);
  await run("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-C", "", "-f", join(dir, "key")]);
  await mkdir(join(root, "root/.ssh"), { recursive: true });
  await copyFile(join(dir, "key.pub"), join(root, "root/.ssh/authorized_keys"));
  for (const [path, text] of Object.entries(FILES)) {
    await mkdir(dirname(join(root, path)), { recursive: true });
    await writeFile(join(root, path), text);
  }
  const wanted = join(root, "etc/systemd/system/multi-user.target.wants");
  await symlink("../control.service", join(wanted, "control.service"));
  await rm(join(wanted, "nginx.service"));
  // Debian 12's own Node is too old.
  await copyFile(process.execPath, join(root, "usr/local/bin/node"));
  for (const file of await readdir(join(root, "boot"))) {
    const name = /^(vmlinuz|initrd)/.exec(file)?.[0];
    if (name) await copyFile(join(root, "boot", file), join(dir, name));
  }
  await run("mke2fs", ["-q", "-t", "ext4", "-d", root, join(dir, "disk"), "4G"]);
  await rm(root, { recursive: true });
}

/** The folder with the guest's `disk`, `vmlinuz`, `initrd` and SSH `key`. Building it needs root and takes minutes. */
export function guestImage(): Promise<string> {
  const recipe = createHash("sha256").update(JSON.stringify([PACKAGES, FILES, process.version]));
  return cached(`vm-bookworm-${recipe.digest("hex").slice(0, 8)}`, build);
}
