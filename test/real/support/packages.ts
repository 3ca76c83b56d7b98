import { existsSync, readdirSync, readFileSync } from "node:fs";
import { mkdir, rm, writeFile } from "node:fs/promises";
import { delimiter, join } from "node:path";
import { cached, run } from "./cache.js";

/** A package in the cache. Nothing of it is installed on the machine. */
export interface Package {
  /** Where its files are: `/` of a Debian package, `GOBIN` of a Go command, `site-packages` of a PyPI package. */
  root: string;
  version: string;
  /** What its programs need in their environment, to find the libraries beside them. */
  env: Record<string, string>;
  /** The absolute path of one of its programs. */
  bin(name: string): string;
}

function inCache(root: string, version: string, folders: string[], env: Record<string, string> = {}): Package {
  const paths = folders.map((folder) => join(root, folder));
  return {
    root,
    version,
    env: { PATH: [...paths, process.env.PATH].join(delimiter), ...env },
    bin(name) {
      const found = paths.map((path) => join(path, name)).find((path) => existsSync(path));
      if (!found) throw new Error(`${root} has no program named ${name}.`);
      return found;
    },
  };
}

/** Runs apt on package lists of its own, which needs neither root nor an earlier `apt-get update`. */
async function privateApt(dir: string) {
  for (const folder of ["lists/partial", "archives/partial"]) await mkdir(join(dir, folder), { recursive: true });
  const settings = `
    Dir::State::Lists "${dir}/lists"; Dir::Cache "${dir}"; Debug::NoLocking "true"; APT::Sandbox::User "root";
    Acquire::Languages "none"; APT::Install-Recommends "false";
    #clear APT::Update::Post-Invoke; #clear APT::Update::Post-Invoke-Success;`;
  await writeFile(join(dir, "apt.conf"), `${settings.replaceAll("; ", ";\n").replace(/^ +/gm, "")}\n`);
  const apt = (program: string, ...args: string[]) => run(program, ["-c", join(dir, "apt.conf"), ...args]);
  await apt("apt-get", "update");
  return apt;
}

type Apt = Awaited<ReturnType<typeof privateApt>>;

/** A rebuild adds `+b1` to the version of some packages of a source, and not to the others. */
const withoutRebuild = (version: string) => version.replace(/\+b\d+$/, "");

/** `1:9.2p1-2+deb12u10` is upstream's `9.2p1`. */
const upstreamOf = (version: string) => version.replace(/^\d+:/, "").replace(/-[^-]*$/, "");

/** The versions of a package that apt offers, newest first. */
async function versionsOf(apt: Apt, name: string) {
  const rows = (await apt("apt-cache", "madison", name)).split("\n").filter((row) => row.endsWith("Packages"));
  return rows.map((row) => row.split("|")[1].trim());
}

/**
 * The installed packages that were built together with this one, each as `NAME=VERSION`. apt would not download them,
 * but they share one tree of files: the program `redis-server` is only a link to a file of `redis-tools`.
 */
async function installedSiblings(apt: Apt, name: string, version: string) {
  const source = /^Source: (\S+)/m.exec(await apt("apt-cache", "show", `${name}=${version}`))?.[1] ?? name;
  const rows = await run("dpkg-query", ["--show", "--showformat=${source:Package} ${db:Status-Status} ${Package}\\n"]);
  const siblings = [];
  for (const [itsSource, status, sibling] of rows.split("\n").map((row) => row.split(" "))) {
    if (itsSource !== source || status !== "installed" || sibling === name) continue;
    const same = (await versionsOf(apt, sibling)).find((text) => withoutRebuild(text) === withoutRebuild(version));
    if (same) siblings.push(`${sibling}=${same}`);
  }
  return siblings;
}

/**
 * A Debian package with the dependencies that this machine lacks, unpacked and not installed: no service starts.
 * The pin is the upstream version, so any Debian revision of it will do; `any` takes the newest that Debian serves.
 * `also` names further packages to unpack.
 */
export async function debianPackage(name: string, upstream: string, also: string[] = []): Promise<Package> {
  const root = await cached(["deb", name, upstream, ...also].join("-"), async (dir) => {
    const work = join(dir, ".apt");
    const apt = await privateApt(work);
    const offered = await versionsOf(apt, name);
    const version = offered.find((text) => upstream === "any" || upstreamOf(text) === upstream);
    if (!version) throw new Error(`apt has no ${name} ${upstream}; it offers ${offered.join(", ") || "none"}`);
    const wanted = [`${name}=${version}`, ...also, ...(await installedSiblings(apt, name, version))];
    await apt("apt-get", "install", "--yes", "--download-only", "--reinstall", "--allow-downgrades", ...wanted);
    await writeFile(join(dir, "VERSION"), upstreamOf(version));
    for (const file of readdirSync(join(work, "archives")).filter((entry) => entry.endsWith(".deb"))) {
      await run("dpkg-deb", ["--extract", join(work, "archives", file), dir]);
    }
    await rm(work, { recursive: true });
  });
  const libraries = ["usr/lib", "lib"]
    .map((folder) => join(root, folder))
    .filter((folder) => existsSync(folder))
    .flatMap((folder) => [folder, ...readdirSync(folder).map((entry) => join(folder, entry))])
    .filter((folder) => /\/lib$|-linux-gnu\w*$/.test(folder))
    // libpulse looks for a library of its own by an absolute path.
    .flatMap((folder) => [folder, join(folder, "pulseaudio")].filter((path) => existsSync(path)));
  const env = libraries.length > 0 ? { LD_LIBRARY_PATH: libraries.join(delimiter) } : {};
  return inCache(root, readFileSync(join(root, "VERSION"), "utf8"), ["usr/sbin", "usr/bin", "sbin", "bin"], env);
}

/**
 * Commands of a Go module, built by `go` with the user's own GOPROXY: `goCommands("tailscale.com", "v1.2.3",
 * ["cmd/tailscaled"])`. They are built as a dependency, since `go install` refuses a module with `replace` lines.
 */
export async function goCommands(module: string, version: string, commands = ["."]): Promise<Package> {
  const root = await cached(["go", module, version, ...commands].join("-"), async (dir) => {
    const paths = commands.map((command) => (command === "." ? module : `${module}/${command}`));
    const options = { cwd: dir, env: { GOBIN: dir, CGO_ENABLED: "0", GOWORK: "off" } };
    await run("go", ["mod", "init", "netwright.test/servers"], options);
    await run("go", ["get", ...paths.map((path) => `${path}@${version}`)], options);
    await run("go", ["install", ...paths], options);
  });
  return inCache(root, version, ["."]);
}

/** A PyPI package with its dependencies, from the index that the user's pip is set to. */
export async function pypiPackage(name: string, version: string): Promise<Package> {
  const root = await cached(`pypi-${name}-${version}`, (dir) =>
    run("python3", ["-m", "pip", "install", "--quiet", "--target", dir, `${name}==${version}`]),
  );
  return inCache(root, version, ["bin"], { PYTHONPATH: root });
}

/** An npm package with its dependencies, from the user's own registry. No install script runs. */
export async function npmPackage(name: string, version: string): Promise<Package> {
  const flags = ["--ignore-scripts", "--no-audit", "--no-fund", "--no-package-lock"];
  const root = await cached(`npm-${name}-${version}`, (dir) =>
    run("npm", ["install", "--prefix", dir, ...flags, `${name}@${version}`]),
  );
  return inCache(root, version, ["node_modules/.bin", `node_modules/${name}/bin`]);
}

/** A conda-forge package. Its programs must not depend on where they were installed, since the folder is moved. */
export async function condaPackage(micromamba: string, name: string, version: string): Promise<Package> {
  const root = await cached(`conda-${name}-${version}`, async (dir) => {
    const folders = ["--root-prefix", join(dir, "downloads"), "--prefix", join(dir, "env"), "--always-copy"];
    const channel = ["--override-channels", "--channel", "conda-forge"];
    await run(micromamba, ["create", "--yes", "--quiet", ...folders, ...channel, `${name}==${version}`]);
    await rm(join(dir, "downloads"), { recursive: true, force: true });
  });
  return inCache(join(root, "env"), version, ["bin"]);
}
