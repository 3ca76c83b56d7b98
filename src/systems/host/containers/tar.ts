// nanotar drops the target of a link and the first part of a long name, and Docker's archives have both.

export interface TarEntry {
  name: string;
  type: "file" | "folder" | "symlink" | "other";
  linkTarget: string;
  bytes: Buffer;
}

const BLOCK = 512;
const TYPES: Record<string, TarEntry["type"]> = { "": "file", "0": "file", "2": "symlink", "5": "folder" };

/** A PAX header has lines such as "30 path=etc/nginx/nginx.conf". */
const paxValue = (header: string, key: string): string | undefined =>
  new RegExp(`^\\d+ ${key}=(.*)$`, "m").exec(header)?.[1];

/** The entries of an archive as Go writes it: ustar, with a PAX header before an entry whose names do not fit. */
export function tarEntries(archive: Buffer): TarEntry[] {
  const entries: TarEntry[] = [];
  let pax = "";
  for (let at = 0; at + BLOCK <= archive.length && archive[at] !== 0;) {
    const header = archive.subarray(at, at + BLOCK);
    const field = (start: number, length: number): string =>
      header.toString("utf8", start, start + length).replace(/\0.*/s, "");
    const size = Math.max(0, Number.parseInt(field(124, 12), 8) || 0);
    const bytes = archive.subarray(at + BLOCK, at + BLOCK + size);
    at += BLOCK + Math.ceil(size / BLOCK) * BLOCK;
    const flag = field(156, 1);
    if (flag === "x") {
      pax = bytes.toString();
      continue;
    }
    const name = paxValue(pax, "path") ?? [field(345, 155), field(0, 100)].filter(Boolean).join("/");
    const linkTarget = paxValue(pax, "linkpath") ?? field(157, 100);
    entries.push({ name, type: TYPES[flag] ?? "other", linkTarget, bytes });
    pax = "";
  }
  return entries;
}
