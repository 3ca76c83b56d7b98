import { Failure } from "../../errors.js";
import { sameData } from "../../formats/data.js";
import { isSshHost, SSH_HOST_FORMS } from "../../formats/ssh-host.js";
import { readText } from "../../instance/files.js";
import { fleetSettings } from "../../instance/fleet-settings.js";
import type { Instance } from "../../instance/instance.js";
import type { SshFlags, SshTarget } from "../ssh/target.js";

export interface FleetHost extends SshTarget {
  /** What reports call it. */
  name: string;
}

const MOST_HOSTS = 10_000;

/** One host a line, then its wrapper if that is not the usual one. `#` starts a comment. */
export function parseHostList(text: string, file: string): FleetHost[] {
  return text.split(/\r\n|[\r\n]/).flatMap((line, index): FleetHost[] => {
    const [, host, wrapper] = /^(\S+)\s*(.+)?$/.exec(line.replace(/(^|\s)#.*/, "").trim()) ?? [];
    if (host === undefined) return [];
    const refuse = (what: string): Failure =>
      new Failure("invalid_input", `${file}:${index + 1}: ${what}.`, `Write one host a line: ${SSH_HOST_FORMS}.`);
    if (!isSshHost(host)) throw refuse(`"${host.slice(0, 100)}" is not an SSH host`);
    if (wrapper && !wrapper.includes("/")) throw refuse(`"${wrapper.slice(0, 100)}" is not the path of a wrapper`);
    return [{ name: wrapper ? `${host}:${wrapper}` : host, host, wrapper }];
  });
}

async function readHostList(file: string): Promise<FleetHost[]> {
  const list = await readText(file);
  if (!list) throw new Failure("not_found", `There is no file ${file}.`);
  return parseHostList(list.text, file);
}

function distinct(hosts: readonly FleetHost[]): FleetHost[] {
  const byName = new Map<string, FleetHost>();
  for (const host of hosts) {
    if (!sameData(byName.get(host.name) ?? host, host)) {
      const hint = 'Give each a "name" under fleet.hosts in netwright.yaml.';
      throw new Failure("invalid_input", `Two different hosts are called ${host.name}.`, hint);
    }
    byName.set(host.name, host);
  }
  return [...byName.values()];
}

/** The hosts that are named or in the file; with neither, those of netwright.yaml. A name may be one of the latter. */
export async function chooseHosts(
  instance: Instance,
  names: readonly string[],
  flags: SshFlags & { hostsFile?: string },
): Promise<FleetHost[]> {
  const { hosts, ...shared } = fleetSettings(instance);
  const listed = hosts.map((entry) => ({ ...entry, name: entry.name ?? entry.host }));
  const given = [
    ...names.map((name) => ({ name, host: name })),
    ...(flags.hostsFile === undefined ? [] : await readHostList(flags.hostsFile)),
  ];
  const byName = new Map(distinct(listed).map((host) => [host.name, host]));
  const useListed = names.length === 0 && flags.hostsFile === undefined;
  const chosen = distinct(useListed ? listed : given.map((host) => byName.get(host.name) ?? host));
  if (chosen.length === 0) {
    const hint = "Name them as arguments, in a file given with --hosts-file, or under fleet.hosts in netwright.yaml.";
    throw new Failure("not_configured", "There are no hosts to ask.", hint);
  }
  if (chosen.length > MOST_HOSTS) throw new Failure("too_large", `A fleet has at most ${MOST_HOSTS} hosts.`);
  const local = (path: string | undefined): string | undefined => path && instance.path(path);
  return chosen.map((host) => ({
    ...host,
    wrapper: host.wrapper ?? flags.wrapper ?? shared.wrapper,
    identity: local(host.identity ?? flags.identity ?? shared.identity),
    sshConfig: local(host.sshConfig ?? flags.sshConfig ?? shared.sshConfig),
  }));
}
