import type { Instance } from "../../instance/instance.js";
import { askGateway } from "./control-socket.js";
import { lastLineOf, logFile, logFiles, logFolder, type LoggedRequest } from "./request-log.js";
import { matchesBefore, type Position, type RequestFilter } from "./request-search.js";

async function endOfLog(folder: string): Promise<Position> {
  const [file] = await logFiles(folder);
  if (file === undefined) return { file: 0, offset: 0 };
  return { file, offset: (await lastLineOf(logFile(folder, file)))?.end ?? 0 };
}

/** The first call gives the latest matches, up to `limit`. Each later one gives all that are new. Oldest first. */
export function followRequests(
  instance: Instance,
  filter: RequestFilter,
  limit: number,
): () => Promise<LoggedRequest[]> {
  const folder = logFolder(instance);
  let seen: Position | undefined;
  return async () => {
    await askGateway(instance, "flush");
    const end = await endOfLog(folder);
    const found: LoggedRequest[] = [];
    for await (const { request } of matchesBefore(folder, end, filter, seen)) {
      if (found.push(request) === limit && !seen) break;
    }
    seen = end;
    return found.toReversed();
  };
}
