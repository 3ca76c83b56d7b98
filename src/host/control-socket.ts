import { once } from "node:events";
import { chmod, mkdtemp, rm, symlink } from "node:fs/promises";
import { connect, createServer, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { errnoOf, type Failure } from "../errors.js";
import { digestOf } from "../formats/digest.js";
import { keepOwner, makeFolder } from "../instance/owner.js";

// netwright's background processes are found through a socket in a folder that only the instance's owner can enter.
// No process id is stored, so none can go stale. A question is one line, and the answer ends the connection.

const SOCKET = "control.sock";
/** A socket's path may have 103 bytes on macOS and 107 on Linux. */
const LONGEST_PATH = 100;
const PATIENCE_MS = 60_000;

/** The socket always lives in its folder. When that path is too long, it is reached through a temporary link. */
async function withAddress<T>(folder: string, use: (address: string) => Promise<T>): Promise<T> {
  if (process.platform === "win32") return use(`\\\\.\\pipe\\netwright-${digestOf(folder.toLowerCase())}`);
  if (Buffer.byteLength(join(folder, SOCKET)) <= LONGEST_PATH) return use(join(folder, SOCKET));
  const shortcut = await mkdtemp(join(tmpdir().length > 60 ? "/tmp" : tmpdir(), "nw-"));
  try {
    await symlink(folder, join(shortcut, "g"));
    return await use(join(shortcut, "g", SOCKET));
  } finally {
    await rm(shortcut, { recursive: true });
  }
}

/** The answer, or undefined when no process listens. `stuck` is thrown when one does and stays silent for a minute. */
export function askProcess(folder: string, question: string, stuck: () => Failure): Promise<string | undefined> {
  return withAddress(folder, async (address) => {
    const socket = connect(address).setTimeout(PATIENCE_MS, () => socket.destroy(stuck()));
    socket.write(`${question}\n`);
    try {
      return (await text(socket)) || undefined;
    } catch (error) {
      if (["ENOENT", "ECONNREFUSED", "ECONNRESET", "EPIPE"].includes(errnoOf(error) ?? "")) return undefined;
      throw error;
    }
  });
}

/** Replaces the socket of a dead process. Returns what closes it; answers that are under way are still sent. */
export async function answerQuestions(
  folder: string,
  answer: (question: string) => Promise<string>,
): Promise<() => Promise<void>> {
  const accept = (socket: Socket): void => {
    socket.on("error", () => undefined).setTimeout(PATIENCE_MS, () => socket.destroy());
    let question = "";
    socket.setEncoding("utf8").on("data", (part: string) => {
      question += part;
      if (!part.endsWith("\n")) return;
      answer(question.trim()).then(
        (reply) => socket.end(reply),
        () => socket.destroy(),
      );
    });
  };
  const removeSocket = (): Promise<void> => rm(join(folder, SOCKET), { force: true });
  makeFolder(folder);
  await chmod(folder, 0o700);
  await removeSocket();
  const server = createServer(accept);
  await withAddress(folder, (address) => once(server.listen(address), "listening"));
  keepOwner(join(folder, SOCKET));
  return async () => {
    await removeSocket();
    server.close();
  };
}
