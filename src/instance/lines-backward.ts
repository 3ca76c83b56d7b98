import { open } from "node:fs/promises";
import { unlessMissing } from "./files.js";

export interface Line {
  text: string;
  /** The offset of its first byte: pass it as `before` to go on from here. */
  start: number;
  /** The offset just past its newline. */
  end: number;
}

const BLOCK = 64 * 1024;
const NEWLINE = 0x0a;

/**
 * The lines of a file from last to first, reading only as much as is asked for. A final line without its newline is
 * still being written, or was torn, and is left out.
 */
export async function* linesBackward(path: string, before = Infinity): AsyncGenerator<Line> {
  const handle = await unlessMissing(open(path, "r"));
  if (!handle) return;
  try {
    let position = Math.min(before, (await handle.stat()).size);
    let rest = Buffer.alloc(0);
    while (position > 0) {
      const block = Buffer.alloc(Math.min(BLOCK, position));
      position -= block.length;
      await handle.read(block, 0, block.length, position);
      rest = Buffer.concat([block, rest]);
      let end = rest.lastIndexOf(NEWLINE) + 1;
      while (end > 0) {
        const start = end > 1 ? rest.lastIndexOf(NEWLINE, end - 2) + 1 : 0;
        if (start === 0 && position > 0) break;
        yield { text: rest.toString("utf8", start, end - 1), start: position + start, end: position + end };
        end = start;
      }
      rest = rest.subarray(0, end);
    }
  } finally {
    await handle.close();
  }
}
