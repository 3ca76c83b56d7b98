import { createHash } from "node:crypto";
import { readFile } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { Failure } from "../../../errors.js";
import { isLoopback } from "../../../formats/address.js";
import { HttpClient } from "../../../http/client.js";
import { readText } from "../../../instance/files.js";

export const RELEASES = "https://github.com/fatedier/frp/releases";
const CHECKSUMS = "frp_sha256_checksums.txt";
const MOST_REDIRECTS = 5;
const ARCHITECTURES: Record<string, string> = { x64: "amd64", ia32: "386", mipsel: "mipsle" };

export interface Archive {
  name: string;
  bytes: Buffer;
}

/** `linux_amd64`, as in the names of frp's archives. */
export function platformName(): string {
  return `${process.platform}_${ARCHITECTURES[process.arch] ?? process.arch}`;
}

function checksumsIn(text: string): Map<string, string> {
  return new Map(
    [...text.matchAll(/^([\da-f]{64})\s+\*?(\S+)/gim)].map(([, sum = "", name = ""]) => [basename(name), sum]),
  );
}

function checked(archive: Archive, expected: string): Archive {
  const actual = createHash("sha256").update(archive.bytes).digest("hex");
  if (actual === expected.toLowerCase()) return archive;
  throw new Failure(
    "invalid_input",
    `The SHA-256 of ${archive.name} is ${actual}, not ${expected}.`,
    "Nothing was installed.",
  );
}

/** GitHub redirects a download to another host. No credential is sent, so following it is safe. */
async function download(address: string): Promise<Buffer> {
  let url = URL.parse(address);
  for (let hop = 0; hop <= MOST_REDIRECTS; hop++) {
    if (!url || (url.protocol !== "https:" && !isLoopback(url.hostname))) {
      throw new Failure("invalid_input", `A release is fetched over https only, and ${address} does not lead there.`);
    }
    const client = new HttpClient({ name: "the release server", baseUrl: url.origin, timeoutMs: 600_000 });
    const { status, headers, bytes } = await client.request({
      path: url.pathname + url.search,
      accept: [301, 302, 303, 307, 308, 404],
    });
    if (status === 404) throw new Failure("not_found", `There is no ${address}.`, "Check the version.");
    if (status < 300) return bytes;
    url = URL.parse(String(headers.location), url.href);
  }
  throw new Failure("upstream_error", `${address} redirects more than ${MOST_REDIRECTS} times.`);
}

export async function fetchRelease(base: string, version: string, sha256?: string): Promise<Archive> {
  if (!/^(latest|v?\d+\.\d+\.\d+)$/.test(version))
    throw new Failure("invalid_input", `"${version}" is not a version such as 0.70.1, or "latest".`);
  const folderOf = (tag: string): string =>
    `${base.replace(/\/$/, "")}/${tag === "latest" ? "latest/download" : `download/v${tag.replace(/^v/, "")}`}`;
  const sums = checksumsIn((await download(`${folderOf(version)}/${CHECKSUMS}`)).toString());
  const wanted = (name: string): boolean =>
    name.endsWith(`_${platformName()}.tar.gz`) && /^frp_[\d.]+_\w+\.tar\.gz$/.test(name);
  const [name, sum] = [...sums].find(([each]) => wanted(each)) ?? [];
  if (!name || !sum)
    throw new Failure("not_found", `Release ${version} lists no .tar.gz archive for ${platformName()}.`);
  return checked({ name, bytes: await download(`${folderOf(name.split("_")[1] ?? version)}/${name}`) }, sha256 ?? sum);
}

/** Without `sha256`, the release's list of checksums must lie beside the archive. */
export async function readArchive(path: string, sha256?: string): Promise<Archive> {
  const name = basename(path);
  const bytes = await readFile(path);
  const expected = sha256 ?? checksumsIn((await readText(join(dirname(path), CHECKSUMS)))?.text ?? "").get(name);
  if (!expected)
    throw new Failure(
      "invalid_input",
      `There is no checksum for ${name}.`,
      `Give --sha256, or put the release's ${CHECKSUMS} beside it.`,
    );
  return checked({ name, bytes }, expected);
}
