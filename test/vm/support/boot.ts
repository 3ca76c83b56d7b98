import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { TestProject } from "vitest/node";
import { startServer } from "../../real/support/process.js";
import { Guest } from "./guest.js";
import { guestImage } from "./image.js";

declare module "vitest" {
  interface ProvidedContext {
    guestDir: string;
  }
}

/** Boots a guest whose changes are thrown away. Its console is written to `console.log` in the folder. */
export async function bootGuest() {
  const image = await guestImage();
  const dir = mkdtempSync(join(tmpdir(), "netwright-vm-"));
  const options = [
    ["-accel", "tcg", "-m", "2048", "-smp", "2", "-nodefaults", "-display", "none", "-nic", "none"],
    ["-kernel", join(image, "vmlinuz"), "-initrd", join(image, "initrd")],
    ["-append", "root=/dev/vda console=ttyS0 mitigations=off systemd.default_timeout_start_sec=600"],
    ["-drive", `file=${join(image, "disk")},format=raw,if=virtio,snapshot=on`, "-device", "virtio-rng-pci"],
    ["-serial", `file:${join(dir, "console.log")}`, "-monitor", `unix:${join(dir, "monitor.sock")},server=on,wait=off`],
    ["-chardev", `socket,id=control,path=${join(dir, "control.sock")},server=on,wait=off`],
    ["-device", "virtio-serial-pci", "-device", "virtserialport,chardev=control,name=control"],
  ];
  const qemu = await startServer("qemu-system-x86_64", options.flat(), {
    ready: () => ["control.sock", "console.log"].every((file) => existsSync(join(dir, file))),
  });
  const stop = async () => {
    await qemu.stop();
    rmSync(dir, { recursive: true, force: true });
  };
  try {
    await new Guest(dir).connect(join(image, "key"));
  } catch (error) {
    const lastLines = readFileSync(join(dir, "console.log"), "utf8").slice(-3000);
    await stop();
    throw new Error(`The guest did not come up. Its console ends with:\n${lastLines}`, { cause: error });
  }
  return { dir, stop };
}

/** One guest serves the whole run. `NETWRIGHT_VM_DIR` names the folder of one that is up already. */
export default async function setUp(project: TestProject) {
  const running = process.env.NETWRIGHT_VM_DIR;
  const { dir, stop } = running ? { dir: running, stop: undefined } : await bootGuest();
  project.provide("guestDir", dir);
  await new Guest(dir).installNetwright();
  return stop;
}
