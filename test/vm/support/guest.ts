import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { shellWord } from "../../../src/formats/shell-word.js";
import { run } from "../../real/support/cache.js";

const ROOT = resolve(import.meta.dirname, "../../..");
const PIPE = `const port = require("node:net").connect(process.argv[1]);
  process.stdin.pipe(port).on("close", () => process.exit()).pipe(process.stdout);`.replace("\n", "");

/** A running guest. Its one serial port carries one SSH connection, which every command shares. */
export class Guest {
  readonly #dir: string;

  constructor(dir: string) {
    this.#dir = dir;
  }

  /** The arguments of `ssh` that lead to root's shell there. */
  get ssh() {
    return ["-F", join(this.#dir, "ssh_config"), "guest"];
  }

  async connect(key: string) {
    const settings = {
      User: "root",
      IdentityFile: key,
      IdentityAgent: "none",
      BatchMode: "yes",
      LogLevel: "ERROR",
      // The shared connection sometimes sits on a forwarded request until something else wakes it.
      ServerAliveInterval: "2",
      ServerAliveCountMax: "1000",
      StrictHostKeyChecking: "accept-new",
      UserKnownHostsFile: join(this.#dir, "known_hosts"),
      ControlPath: join(this.#dir, "ssh.sock"),
      ProxyCommand: [process.execPath, "-e", PIPE, join(this.#dir, "control.sock")].map(shellWord).join(" "),
    };
    writeFileSync(
      join(this.#dir, "ssh_config"),
      Object.entries(settings)
        .map((pair) => `${pair.join(" ")}\n`)
        .join(""),
    );
    await this.#waitForBoot(0);
  }

  #boots() {
    return readFileSync(join(this.#dir, "console.log"), "utf8").split("guest login:").length - 1;
  }

  async #waitForBoot(earlier: number) {
    for (const deadline = Date.now() + 900_000; this.#boots() === earlier; await sleep(1000)) {
      if (Date.now() > deadline) throw new Error("The guest shows no login prompt.");
    }
    execFileSync("ssh", ["-M", "-N", "-f", ...this.ssh], { stdio: "ignore", timeout: 300_000 });
    await this.run("systemctl is-system-running --wait || true");
  }

  /** The output of a script that must succeed. */
  async run(script: string): Promise<string> {
    return (await run("ssh", [...this.ssh, `bash -eo pipefail -c ${shellWord(script)}`])).trim();
  }

  /** Waits until it has little to do, so that the next command is not slowed past its time limits. */
  async settle() {
    const idleTicks = "awk '/^cpu / { print $5 }' /proc/stat";
    await this.run(
      `for try in $(seq 100); do before=$(${idleTicks}); sleep 3; (( $(${idleTicks}) - before > 400 )) && break; done; true`,
    );
  }

  runSync(script: string, input?: string | Uint8Array): string {
    const command = `bash -eo pipefail -c ${shellWord(script)}`;
    return execFileSync("ssh", [...this.ssh, command], { input, encoding: "utf8", stdio: "pipe" }).trim();
  }

  write(path: string, text: string) {
    this.runSync(`mkdir -p "$(dirname ${path})"; cat > ${path}`, text);
  }

  /** Makes a Unix socket of the guest available here. The result ends that. */
  async forward(local: string, remote: string) {
    const control = (command: string) => run("ssh", ["-O", command, "-L", `${local}:${remote}`, ...this.ssh]);
    await control("forward");
    return () => control("cancel");
  }

  /** Copies the built command. */
  async installNetwright() {
    const archive = execFileSync("tar", ["-C", ROOT, "-c", "package.json", "dist", "schemas", "skills"], {
      maxBuffer: 2 ** 28,
    });
    this.runSync("rm -rf /opt/netwright; mkdir /opt/netwright; tar -C /opt/netwright -x", archive);
    await this.run(
      "chmod -R a+rX /opt/netwright; ln -sf /opt/netwright/dist/netwright.js /usr/local/bin/netwright; sync",
    );
  }

  /** Resets the machine without warning, so that what it has not written to its disk is lost, and waits for its boot. */
  async cutPower({ hours }: { hours: number }) {
    // The battery's clock, which is read only at boot, tells how long the power was off. This is RTC_SET_TIME.
    await this.run(
      `perl -e 'open(my $clock, "<", "/dev/rtc0"); ioctl($clock, 0x4024700a, pack("i9", gmtime(time + ${hours * 3600}))) or die $!'`,
    );
    const boots = this.#boots();
    await run("ssh", ["-O", "exit", ...this.ssh]);
    const monitor = connect(join(this.#dir, "monitor.sock"));
    await once(monitor.resume(), "connect");
    monitor.write("system_reset\n");
    await this.#waitForBoot(boots);
    monitor.destroy();
  }
}
