import { once } from "node:events";
import { chmod, mkdir, mkdtemp, rm, symlink } from "node:fs/promises";
import { connect, createServer, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { z } from "zod";
import { ERROR_CODES, errnoOf, Failure, toFailure } from "../../errors.js";
import { digestOf } from "../../formats/digest.js";
import type { Instance } from "../../instance/instance.js";
import { scrubbedJson } from "../../secrets/scrub.js";

// The gateway is found and stopped through this socket alone. No process id is stored, so none can go stale.

const command = z.enum(["status", "reload", "flush", "stop"]);
export type ControlCommand = z.output<typeof command>;

const report = z.object({
  pid: z.int(),
  engine: z.string(),
  startedAt: z.string(),
  httpPort: z.int(),
  httpsPort: z.int(),
  metricsPort: z.int().optional(),
  /** What it serves, which is the last good services.yaml. */
  services: z.int(),
  /** Why it does not serve services.yaml as it is now. */
  configError: z.string().optional(),
  warnings: z.array(z.string()).optional(),
});
export type GatewayReport = z.output<typeof report>;

const failure = z.object({ code: z.enum(ERROR_CODES), message: z.string(), hint: z.string().optional() });
const answer = z.union([z.object({ version: z.literal(1), report }), z.object({ version: z.literal(1), failure })]);

/** The gateway's report after `work`, or why that failed, as text for another process. */
export async function encodeAnswer(work: Promise<GatewayReport>): Promise<string> {
  try {
    return scrubbedJson({ version: 1, report: await work });
  } catch (error) {
    const { code, message, hint } = toFailure(error);
    return scrubbedJson({ version: 1, failure: { code, message, hint } });
  }
}

export function decodeAnswer(json: string): GatewayReport {
  const parsed = answer.parse(JSON.parse(json));
  if ("report" in parsed) return parsed.report;
  throw new Failure(parsed.failure.code, parsed.failure.message, parsed.failure.hint);
}

const SOCKET = "control.sock";
/** A socket's path may have 103 bytes on macOS and 107 on Linux. */
const LONGEST_PATH = 100;
const PATIENCE_MS = 60_000;

export function gatewayFolder(instance: Instance): string {
  return instance.path("state", "gateway");
}

/** The socket always lives in the instance. When that path is too long, it is reached through a passing link. */
async function withAddress<T>(instance: Instance, use: (address: string) => Promise<T>): Promise<T> {
  const folder = gatewayFolder(instance);
  if (process.platform === "win32") {
    return use(`\\\\.\\pipe\\netwright-${digestOf(folder.toLowerCase())}`);
  }
  if (Buffer.byteLength(join(folder, SOCKET)) <= LONGEST_PATH) return use(join(folder, SOCKET));
  const shortcut = await mkdtemp(join(tmpdir().length > 60 ? "/tmp" : tmpdir(), "nw-"));
  try {
    await symlink(folder, join(shortcut, "g"));
    return await use(join(shortcut, "g", SOCKET));
  } finally {
    await rm(shortcut, { recursive: true });
  }
}

async function exchange(address: string, asked: ControlCommand): Promise<string> {
  const socket = connect(address).setTimeout(PATIENCE_MS, () => {
    const hint = 'End the process "netwright proxy start --foreground" of this instance, then start it again.';
    socket.destroy(new Failure("unavailable", "The gateway is running but has not answered for a minute.", hint));
  });
  socket.write(`${asked}\n`);
  try {
    return await text(socket);
  } catch (error) {
    if (["ENOENT", "ECONNREFUSED", "ECONNRESET", "EPIPE"].includes(errnoOf(error) ?? "")) return "";
    throw error;
  }
}

/** The gateway's report once it has done what was asked; undefined when none runs. */
export async function askGateway(instance: Instance, asked: ControlCommand): Promise<GatewayReport | undefined> {
  const reply = await withAddress(instance, (address) => exchange(address, asked));
  return reply === "" ? undefined : decodeAnswer(reply);
}

/** Replaces the socket of a dead gateway. Returns what closes it; answers that are under way are still sent. */
export async function serveControl(
  instance: Instance,
  obey: (asked: ControlCommand) => Promise<GatewayReport>,
): Promise<() => Promise<void>> {
  const accept = (socket: Socket): void => {
    socket.on("error", () => undefined).setTimeout(PATIENCE_MS, () => socket.destroy());
    socket.once("data", (line) => {
      const work = command.parseAsync(String(line).trim()).then(obey);
      void encodeAnswer(work).then((reply) => socket.end(reply));
    });
  };
  const folder = gatewayFolder(instance);
  const removeSocket = (): Promise<void> => rm(join(folder, SOCKET), { force: true });
  await mkdir(folder, { recursive: true });
  await chmod(folder, 0o700);
  await removeSocket();
  const server = createServer(accept);
  await withAddress(instance, (address) => once(server.listen(address), "listening"));
  return async () => {
    await removeSocket();
    server.close();
  };
}
