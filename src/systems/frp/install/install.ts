import { copyFile, rename, rm } from "node:fs/promises";
import { basename, posix } from "node:path";
import { gunzipSync } from "node:zlib";
import { parseTar } from "nanotar";
import { Failure } from "../../../errors.js";
import { unlessMissing, writeAtomic } from "../../../instance/files.js";
import type { Instance } from "../../../instance/instance.js";
import { keepOwner } from "../../../instance/owner.js";
import { findBinary, verifyWithBinary, versionOf } from "../runtime/binary.js";
import { frpSettings } from "../settings.js";
import { type Archive, platformName } from "./release.js";

const MOST_UNPACKED_BYTES = 512 * 1024 * 1024;

export interface Installed {
  path: string;
  version: string;
  /** The version that it replaced, which is kept beside it as `.previous`. */
  replaced?: string;
}

/** Reads one file out of a .tar.gz. Nothing is unpacked to disk, so no name in the archive is ever used as a path. */
function fileIn({ name, bytes }: Archive, wanted: string): Uint8Array {
  let found: Uint8Array | undefined;
  try {
    // A copy, since nanotar reads from the start of the memory that a small Buffer shares with others.
    const tar = new Uint8Array(gunzipSync(bytes, { maxOutputLength: MOST_UNPACKED_BYTES }));
    found = parseTar(tar, { filter: (file) => file.type === "file" && posix.basename(file.name) === wanted })[0]?.data;
  } catch {
    throw new Failure("invalid_input", `${name} is not a whole .tar.gz archive of at most 512 MiB.`);
  }
  if (!found) throw new Failure("invalid_input", `${name} holds no ${wanted}.`);
  return found;
}

/** The binary in place is replaced only by one that runs here and takes the configuration. */
export async function installBinary(instance: Instance, archive: Archive): Promise<Installed> {
  const { binary, program, config } = frpSettings(instance);
  const named = binary && (basename(binary) === binary ? await findBinary(instance) : undefined);
  const path = named || instance.path(binary ?? `bin/${program}`);
  const candidate = `${path}.new`;
  await rm(candidate, { force: true });
  await writeAtomic(candidate, fileIn(archive, program), 0o755);
  try {
    const version = await versionOf(candidate);
    if (!version)
      throw new Failure("invalid_input", `The ${program} in ${archive.name} does not run here, on ${platformName()}.`);
    const replaced = await versionOf(path);
    const refusal = replaced && (await verifyWithBinary(instance, config, candidate))?.refusal;
    if (refusal && !(await verifyWithBinary(instance, config, path))?.refusal) {
      throw new Failure(
        "invalid_input",
        `${program} ${version} refuses the file that ${replaced} takes: ${refusal}`,
        "Nothing was installed.",
      );
    }
    if (replaced !== version) await unlessMissing(copyFile(path, `${path}.previous`));
    keepOwner(`${path}.previous`);
    await rename(candidate, path);
    return { path, version, replaced };
  } finally {
    await rm(candidate, { force: true });
  }
}
