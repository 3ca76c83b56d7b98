import { mkdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { endianness } from "node:os";
import { join } from "node:path";
import ipaddr from "ipaddr.js";
import type { TestInstance } from "../support/instance.js";

const HEADING = "  sl  local_address rem_address   st tx_queue rx_queue tr tm->when retrnsmt   uid  timeout inode\n";

function hex(address: string, port: number) {
  const bytes = Buffer.from(ipaddr.parse(address).toByteArray());
  const words = endianness() === "LE" ? bytes.swap32() : bytes;
  return `${words.toString("hex")}:${port.toString(16).padStart(4, "0")}`.toUpperCase();
}

interface Program {
  /** Its title, when that is not its name. */
  comm?: string;
  exe?: string;
  args?: string[];
  /** Its open files do not show, as for another user's process. */
  hidden?: boolean;
}

/** The instance's /proc, as Linux writes it, with only the programs that a test starts in it. */
export class FakeProc {
  #root: string;
  #tables = { tcp: HEADING, tcp6: HEADING, udp: HEADING, udp6: HEADING, unix: "" };
  #inode = 50_000;
  #pid = 100;

  constructor(instance: TestInstance) {
    this.#root = instance.env.NETWRIGHT_PROC;
    rmSync(this.#root, { recursive: true, force: true });
    mkdirSync(join(this.#root, "net"), { recursive: true });
    this.#save();
  }

  #save() {
    for (const [name, text] of Object.entries(this.#tables)) writeFileSync(join(this.#root, "net", name), text);
  }

  /** `tcp://0.0.0.0:80`, `udp://[::]:53` or `unix:/run/a.sock`. Gives its inode. */
  socket(address: string) {
    const inode = ++this.#inode;
    const [, protocol, host, port] = /^(tcp|udp):\/\/\[?(.*?)\]?:(\d+)$/.exec(address) ?? [];
    if (protocol) {
      const [v6, state] = [host.includes(":"), protocol === "tcp" ? "0A" : "07"];
      const row = `   0: ${hex(host, Number(port))} ${hex(v6 ? "::" : "0.0.0.0", 0)} ${state} 00000000:00000000 00:00000000 00000000`;
      this.#tables[`${protocol}${v6 ? 6 : ""}`] += `${row}   999        0 ${inode} 1 0000000000000000 100 0 0 10 0\n`;
    } else this.#tables.unix += `0000000000000000: 00000002 00000000 00010000 0001 01 ${inode} ${address.slice(5)}\n`;
    this.#save();
    return inode;
  }

  /** Starts a program with new sockets, or with the inodes of sockets that it shares. */
  run(name: string, sockets: (string | number)[], { comm = name, exe = name, args = [], hidden }: Program = {}) {
    const dir = join(this.#root, String(++this.#pid));
    const inodes = sockets.map((socket) => (typeof socket === "string" ? this.socket(socket) : socket));
    mkdirSync(hidden ? dir : join(dir, "fd"), { recursive: true });
    writeFileSync(join(dir, "comm"), `${comm.slice(0, 15)}\n`);
    writeFileSync(join(dir, "cmdline"), [name, ...args, ""].join("\0"));
    if (hidden) return this;
    symlinkSync(`/usr/bin/${exe}`, join(dir, "exe"));
    for (const [index, inode] of inodes.entries()) symlinkSync(`socket:[${inode}]`, join(dir, "fd", String(index + 3)));
    return this;
  }
}
