import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { z } from "zod";
import { Failure, toFailure } from "../../errors.js";
import { jsonIn } from "../../formats/data.js";
import { exitProcess } from "../../instance/exit.js";
import { printJson } from "../output.js";
import { diagnose, remoteFailure } from "../ssh/diagnosis.js";
import type { Launch } from "../ssh/target.js";
import { type Queue, queueRequest } from "./queue.js";

// One JSON line each way, over one connection, so that a passphrase is asked for once.

const reply = z.object({ approver: z.literal(1), result: z.unknown().optional(), error: remoteFailure.optional() });

/** The host's side, which is all that the approver's wrapper runs. */
export async function serveQueue(queue: Queue): Promise<void> {
  // A laptop that hangs up must not end a change in mid-write.
  process.on("SIGHUP", () => undefined);
  for await (const line of createInterface({ input: process.stdin })) {
    try {
      const request = queueRequest.safeParse(jsonIn(line)).data;
      if (!request) throw new Failure("denied", "This key can only list, show, approve and reject changes.");
      printJson({ approver: 1, result: await queue(request) });
    } catch (error) {
      const { code, message, hint } = toFailure(error);
      printJson({ approver: 1, error: { code, message, hint } });
    }
  }
  await exitProcess(0);
}

/** The laptop's side. It connects first, so that ssh can ask for a passphrase before anything is printed. */
export async function withRemoteQueue(launch: Launch, work: (queue: Queue) => Promise<void>): Promise<void> {
  const ssh = spawn(launch.command, launch.args);
  let stderr = "";
  ssh.stderr.on("data", (chunk: Buffer) => (stderr = (stderr + chunk.toString()).slice(-8000)));
  ssh.stdin.on("error", () => undefined);
  const ended = new Promise((resolve) => {
    ssh.once("close", resolve).once("error", (error) => resolve((stderr += error.message)));
  });
  const lines = createInterface({ input: ssh.stdout })[Symbol.asyncIterator]();

  /** A shell's start-up file may print lines of its own. */
  const nextReply = async (): Promise<z.output<typeof reply> | undefined> => {
    for (let line = await lines.next(); !line.done; line = await lines.next()) {
      const data = jsonIn(line.value);
      if (reply.safeParse(data).success) return reply.parse(data);
      if (line.value.includes('"jsonrpc"')) {
        const hint = 'Give the approver\'s key with --identity; "netwright wrapper install --approver" sets it up.';
        throw new Failure("denied", "This key leads to the agent's wrapper, which cannot approve.", hint);
      }
    }
    await ended;
    return undefined;
  };
  const queue: Queue = async (request) => {
    ssh.stdin.write(`${JSON.stringify(request)}\n`);
    const answer = await nextReply();
    if (answer?.error) throw new Failure(answer.error.code, answer.error.message, answer.error.hint);
    if (answer) return answer.result;
    const hint = 'It may have been applied all the same; "netwright audit" on the host shows.';
    const { message } = diagnose(stderr, "The connection closed.");
    throw new Failure("unavailable", message, request.action === "approve" ? hint : undefined);
  };
  try {
    // The agent's wrapper would wait in silence for anything but JSON-RPC, and both wrappers answer this.
    ssh.stdin.write('{"jsonrpc":"2.0","id":0,"method":"ping"}\n');
    if (!(await nextReply())) {
      const { code, message, hint } = diagnose(stderr, "The host closed the connection without an answer.");
      throw new Failure(code, message, hint?.replace("wrapper install", "wrapper install --approver"));
    }
    await work(queue);
  } finally {
    ssh.stdin.end();
    ssh.stdout.resume();
    await ended;
  }
}
