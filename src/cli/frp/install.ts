import { type Command, Option } from "commander";
import { recordAction } from "../../changes/apply/owner-action.js";
import { recordRefusal } from "../../changes/write-path.js";
import { Failure, toFailure } from "../../errors.js";
import { installBinary } from "../../systems/frp/install/install.js";
import { fetchRelease, readArchive, RELEASES } from "../../systems/frp/install/release.js";
import { frpSettings } from "../../systems/frp/settings.js";
import { contextOf } from "../options.js";
import { print } from "../output.js";
import { showingProgress } from "../progress.js";

const TOOL = "frp install";

interface Flags {
  archive?: string;
  sha256?: string;
  from: string;
}

export function registerInstall(frp: Command): void {
  frp
    .command("install [version]")
    .alias("upgrade")
    .description("install or upgrade the binary, from a release (default: the latest) or an archive")
    .addOption(new Option("--archive <file>", "a release's .tar.gz on this machine").conflicts("from"))
    .option("--sha256 <hex>", "its checksum (default: from the release's frp_sha256_checksums.txt)")
    .option("--from <url>", "a mirror of the releases", RELEASES)
    .action(async (version: string | undefined, { archive, sha256, from }: Flags, command: Command) => {
      const context = await contextOf(command);
      const { instance } = context;
      const { program } = frpSettings(instance);
      if (archive && version) throw new Failure("invalid_input", "Give a version or --archive, not both.");
      const args = { version, archive, sha256, fromUrl: archive ? undefined : from };
      // A download may take minutes, so it does not hold up other writers.
      const reading = archive ? readArchive(archive, sha256) : fetchRelease(from, version ?? "latest", sha256);
      const source = await showingProgress("Getting the release", () => reading).catch(async (error: unknown) => {
        await recordRefusal(context, TOOL, args, toFailure(error));
        throw error;
      });
      print(`The checksum of ${source.name} is right.`);
      const action = {
        tool: TOOL,
        args,
        summary: `Install ${program} from ${source.name}`,
        howToRevert: "install the earlier version, or put back the binary that is kept as .previous.",
      };
      const installed = await recordAction(context, action, () => installBinary(instance, source));
      print(`Installed ${program} ${installed.version} as ${installed.path}`);
      if (installed.replaced && installed.replaced !== installed.version) {
        print(`${installed.replaced} is kept as ${installed.path}.previous. Next: "netwright frp restart".`);
      }
    });
}
