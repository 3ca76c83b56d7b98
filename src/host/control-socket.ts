import { once } from "node:events";
import { chmod, mkdtemp, rm, symlink } from "node:fs/promises";
import { connect, createServer, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { errnoOf, type Failure } from "../errors.js";
import { keepOwner, makeFolder } from "../instance/owner.js";
import { type Channel, PIPE_FILE, existingPipe, newPipe } from "./sealed-pipe.js";

// netwright's background processes are found through a socket in a folder that only the instance's owner can enter.
// No process id is stored, so none can go stale. A question is one line, and the answer ends the connection.
// Windows has a pipe in its place: see sealed-pipe.ts.

const SOCKET = "control.sock";
/** A socket's path may have 103 bytes on macOS and 107 on Linux. */
const LONGEST_PATH = 100;
const PATIENCE_MS = 60_000;

/** The socket always lives in its folder. When that path is too long, it is reached through a temporary link. */
async function withAddress<T>(folder: string, use: (address: string) => Promise<T>): Promise<T> {
  if (Buffer.byteLength(join(folder, SOCKET)) <= LONGEST_PATH) return use(join(folder, SOCKET));
  const shortcut = await mkdtemp(join(tmpdir().length > 60 ? "/tmp" : tmpdir(), "nw-"));
  try {
    await symlink(folder, join(shortcut, "g"));
    return await use(join(shortcut, "g", SOCKET));
  } finally {
    await rm(shortcut, { recursive: true });
  }
}

const isWindows = process.platform === "win32";
const PLAIN: Omit<Channel, "address"> = { seal: (message) => message, open: (message) => message };

/** The answer, or undefined when no process listens. `stuck` is thrown when one does and stays silent for a minute. */
export async function askProcess(folder: string, question: string, stuck: () => Failure): Promise<string | undefined> {
  const pipe = isWindows ? await existingPipe(folder) : undefined;
  if (isWindows && !pipe) return undefined;
  const channel = pipe ?? PLAIN;
  const ask = async (address: string): Promise<string | undefined> => {
    const socket = connect(address).setTimeout(PATIENCE_MS, () => socket.destroy(stuck()));
    socket.write(`${channel.seal(question, "question")}\n`);
    try {
      return channel.open(await text(socket), "answer") || undefined;
    } catch (error) {
      if (["ENOENT", "ECONNREFUSED", "ECONNRESET", "EPIPE"].includes(errnoOf(error) ?? "")) return undefined;
      throw error;
    }
  };
  return pipe ? ask(pipe.address) : withAddress(folder, ask);
}

/** Replaces the socket of a dead process. Returns what closes it; answers that are under way are still sent. */
export async function answerQuestions(
  folder: string,
  answer: (question: string) => Promise<string>,
): Promise<() => Promise<void>> {
  const file = join(folder, isWindows ? PIPE_FILE : SOCKET);
  const removeSocket = (): Promise<void> => rm(file, { force: true });
  makeFolder(folder);
  await chmod(folder, 0o700);
  await removeSocket();
  const pipe = isWindows ? await newPipe(folder) : undefined;
  const channel = pipe ?? PLAIN;
  const accept = (socket: Socket): void => {
    socket.on("error", () => undefined).setTimeout(PATIENCE_MS, () => socket.destroy());
    let question = "";
    socket.setEncoding("utf8").on("data", (part: string) => {
      question += part;
      if (!part.endsWith("\n")) return;
      const asked = channel.open(question.trim(), "question");
      if (asked === undefined) return void socket.destroy();
      answer(asked).then(
        (reply) => socket.end(channel.seal(reply, "answer")),
        () => socket.destroy(),
      );
    });
  };
  const server = createServer(accept);
  const listen = (address: string): Promise<unknown> => once(server.listen(address), "listening");
  await (pipe ? listen(pipe.address) : withAddress(folder, listen));
  keepOwner(file);
  return async () => {
    await removeSocket();
    server.close();
  };
}
