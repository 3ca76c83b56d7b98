import { createCipheriv, createDecipheriv, randomBytes } from "node:crypto";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import { jsonIn } from "../formats/data.js";
import { randomHex } from "../formats/digest.js";
import { unlessMissing, writeAtomic } from "../instance/files.js";

// Windows has named pipes in place of sockets in a folder. Any user can list them, connect to one, or take the name of
// one whose process has died. So each process makes up a name and a key, and leaves both in its private folder. Both
// directions are encrypted with that key: a stranger can neither ask, nor answer, nor read the environment that is sent.

export const PIPE_FILE = "pipe.json";
const CIPHER = "aes-256-gcm";
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

const stored = z.object({ version: z.literal(1), name: z.string().regex(/^[\da-f]+$/), key: z.string().length(64) });

type Direction = "question" | "answer";

/** How messages travel between two of netwright's processes. */
export interface Channel {
  address: string;
  seal(text: string, direction: Direction): string;
  /** Undefined for a message that was not sealed with the key. */
  open(text: string, direction: Direction): string | undefined;
}

function channelOf({ name, key }: z.output<typeof stored>): Channel {
  const secret = Buffer.from(key, "hex");
  return {
    address: `\\\\.\\pipe\\netwright-${name}`,
    seal(text, direction) {
      const nonce = randomBytes(NONCE_BYTES);
      const cipher = createCipheriv(CIPHER, secret, nonce).setAAD(Buffer.from(direction));
      const body = Buffer.concat([cipher.update(text, "utf8"), cipher.final()]);
      return Buffer.concat([nonce, cipher.getAuthTag(), body]).toString("base64");
    },
    open(text, direction) {
      const bytes = Buffer.from(text, "base64");
      try {
        const decipher = createDecipheriv(CIPHER, secret, bytes.subarray(0, NONCE_BYTES), { authTagLength: TAG_BYTES });
        decipher.setAAD(Buffer.from(direction)).setAuthTag(bytes.subarray(NONCE_BYTES, NONCE_BYTES + TAG_BYTES));
        return Buffer.concat([decipher.update(bytes.subarray(NONCE_BYTES + TAG_BYTES)), decipher.final()]).toString();
      } catch {
        return undefined;
      }
    },
  };
}

export async function newPipe(folder: string): Promise<Channel> {
  const pipe = { version: 1 as const, name: randomHex(16), key: randomHex(32) };
  await writeAtomic(join(folder, PIPE_FILE), JSON.stringify(pipe));
  return channelOf(pipe);
}

/** Undefined when no process has left one. */
export async function existingPipe(folder: string): Promise<Channel | undefined> {
  const text = await unlessMissing(readFile(join(folder, PIPE_FILE), "utf8"));
  const pipe = stored.safeParse(jsonIn(text ?? "")).data;
  return pipe && channelOf(pipe);
}
