import { spawn } from "node:child_process";
import { requireNamespaces } from "../test/real/support/namespace.js";
import { startServer } from "../test/real/support/process.js";
import { BIN, TestInstance } from "../test/support/instance.js";
import type { Figure } from "./figure.js";
import { mapGrowth } from "./map-growth.js";

/** Half of the sockets listen, and each of those is a row. The rest are the two ends of connections. */
const HOLDER = `
  const net = require("node:net"), { once } = require("node:events"), count = Number(process.argv[1]);
  (async () => {
    for (let index = 0; index < count / 2; index++) await once(net.createServer().listen(10000 + index, "0.0.0.0"), "listening");
    for (let index = 0; index < count / 4; index++) await once(net.connect(10000 + index, "127.0.0.1"), "connect");
    console.log("up");
  })();`;

/** netwright in a network and process namespace of its own, so that it sees these sockets and no others. */
async function machineWith(count: number) {
  const instance = new TestInstance({ host: {} });
  const script = 'ip link set lo up && exec "$@"';
  const unshare = ["--map-root-user", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"];
  const command = ["sh", "-c", script, "sh", process.execPath, "-e", HOLDER, String(count)];
  const holder = await startServer("unshare", [...unshare, ...command], { ready: /^up$/m });
  instance.beforeRemoval(holder.stop);
  const pids = `--pid=/proc/${holder.pid}/ns/pid_for_children`;
  const enter = ["--target", String(holder.pid), "--user", "--net", "--mount", pids, "--preserve-credentials"];
  instance.start = (args) => spawn("nsenter", [...enter, process.execPath, BIN, ...args], { env: instance.env });
  return instance;
}

export default async function hostSockets(): Promise<Figure[]> {
  await requireNamespaces();
  const isRight = ({ total, items }, count: number) => total === count / 2 && items[0].program === "node";
  return mapGrowth({ things: "open sockets", count: 10_000, machineWith, isRight });
}
