import { join } from "node:path";
import { Failure } from "../errors.js";
import { shellLine, shellWord } from "../formats/shell-word.js";
import { type TextEncoding, UTF8 } from "../formats/text.js";
import { escapedXml, scheduledTask } from "./scheduled-task.js";

export const SERVICE_MANAGERS = ["systemd", "launchd", "task-scheduler", "rc.d"] as const;

export type ServiceManager = (typeof SERVICE_MANAGERS)[number];

export interface ServiceSpec {
  /** "netwright-tunnel-home" */
  name: string;
  description?: string;
  /** The program, by its absolute path, and its arguments. */
  argv: readonly string[];
  workingDirectory: string;
  /** Anyone on the machine can read a definition, so it must hold no secret. */
  env?: Readonly<Record<string, string>>;
  /** Makes it a system service that runs as this user. Without it, it is the installing user's own (root's in rc.d). */
  user?: string;
  /** Lets that user open ports below 1024. Only systemd can grant this. */
  lowPorts?: boolean;
}

export interface ServiceDefinition {
  fileName: string;
  text: string;
  mode: number;
  encoding: TextEncoding;
  /** Where the service manager looks for the file. */
  directory: string;
  /** What starts it, now and at every boot, once the file is there. */
  enable: string;
}

export function serviceManagerOf(platform: NodeJS.Platform = process.platform): ServiceManager {
  if (platform === "darwin") return "launchd";
  if (platform === "win32") return "task-scheduler";
  return platform === "freebsd" ? "rc.d" : "systemd";
}

function systemdUnit({ name, description = name, argv, workingDirectory, env = {}, user, lowPorts }: ServiceSpec) {
  // systemd expands % in every setting and $ in commands alone; WorkingDirectory takes no quotes.
  const literal = (text: string): string => text.replaceAll("%", "%%");
  const word = (text: string): string =>
    /^[\w@+=:,./-]+$/.test(text) ? text : `"${literal(text).replace(/["\\]/g, "\\$&")}"`;
  const lines = [
    "[Unit]",
    `Description=${literal(description).replace(/\\+$/, "")}`,
    "Wants=network-online.target",
    "After=network-online.target",
    "",
    "[Service]",
    ...(user ? [`User=${user}`] : []),
    ...(user && lowPorts ? ["AmbientCapabilities=CAP_NET_BIND_SERVICE"] : []),
    // A final backslash would continue the line, and a final space would be trimmed.
    `WorkingDirectory=${literal(workingDirectory).replace(/[\\ ]$/, "$&/")}`,
    ...Object.entries(env).map(([key, value]) => `Environment=${word(`${key}=${value}`)}`),
    `ExecStart=${argv.map((argument, index) => word(index ? argument.split("$").join("$$") : argument)).join(" ")}`,
    // By default systemd signals the children too. A second SIGTERM, from its parent, ends cloudflared's drain at once.
    "KillMode=mixed",
    "Restart=on-failure",
    "RestartSec=5",
    "",
    "[Install]",
    `WantedBy=${user ? "multi-user" : "default"}.target`,
  ];
  return {
    fileName: `${name}.service`,
    lines,
    directory: user ? "/etc/systemd/system" : "~/.config/systemd/user",
    // Without lingering, a user's services start at login and stop at logout.
    enable: user
      ? `systemctl enable --now ${name}.service`
      : `systemctl --user enable --now ${name}.service && loginctl enable-linger`,
  };
}

export function launchdLog({ name, workingDirectory }: Pick<ServiceSpec, "name" | "workingDirectory">): string {
  return join(workingDirectory, `${name}.log`);
}

function launchdPlist({ name, argv, workingDirectory, env = {}, user }: ServiceSpec) {
  const string = (text: string): string => `<string>${escapedXml(text)}</string>`;
  const lines = [
    '<?xml version="1.0" encoding="UTF-8"?>',
    '<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">',
    '<plist version="1.0">',
    "<dict>",
    `  <key>Label</key>${string(name)}`,
    ...(user ? [`  <key>UserName</key>${string(user)}`] : []),
    "  <key>ProgramArguments</key>",
    "  <array>",
    ...argv.map((argument) => `    ${string(argument)}`),
    "  </array>",
    `  <key>WorkingDirectory</key>${string(workingDirectory)}`,
    "  <key>EnvironmentVariables</key>",
    "  <dict>",
    ...Object.entries(env).map(([key, value]) => `    <key>${key}</key>${string(value)}`),
    "  </dict>",
    // launchd drops what a service prints, and makes no folder for a log.
    `  <key>StandardErrorPath</key>${string(launchdLog({ name, workingDirectory }))}`,
    "  <key>RunAtLoad</key><true/>",
    // By default launchd kills after 20 s, and cloudflared drains for 30.
    "  <key>ExitTimeOut</key><integer>40</integer>",
    "  <key>KeepAlive</key><dict><key>SuccessfulExit</key><false/></dict>",
    "</dict>",
    "</plist>",
  ];
  const directory = user ? "/Library/LaunchDaemons" : "~/Library/LaunchAgents";
  const enable = `launchctl bootstrap ${user ? "system" : "gui/$(id -u)"} ${directory}/${name}.plist`;
  return { fileName: `${name}.plist`, lines, directory, enable };
}

function windowsTask({ name, description = name, argv, workingDirectory, user }: ServiceSpec) {
  if (user) throw new Failure("invalid_input", "A scheduled task runs as you, from your logon.", "Leave out --user.");
  const lines = scheduledTask({ description, argv, workingDirectory });
  const directory = "~/AppData/Local/netwright";
  const enable = `schtasks /Create /F /TN ${name} /XML "%USERPROFILE%\\AppData\\Local\\netwright\\${name}.xml" && schtasks /Run /TN ${name}`;
  return { fileName: `${name}.xml`, lines, directory, enable };
}

function rcScript({ name: given, description = given, argv, workingDirectory, env = {}, user }: ServiceSpec) {
  const name = given.replace(/\W/g, "_");
  const command = ["/usr/bin/env", ...Object.entries(env).map(([key, value]) => `${key}=${value}`), ...argv];
  const lines = [
    "#!/bin/sh",
    "",
    `# PROVIDE: ${name}`,
    "# REQUIRE: LOGIN NETWORKING",
    "# KEYWORD: shutdown",
    "",
    ". /etc/rc.subr",
    "",
    `name=${name}`,
    `desc=${shellWord(description)}`,
    `rcvar=${name}_enable`,
    `pidfile=/var/run/${name}.pid`,
    "procname=/usr/sbin/daemon",
    // A start function, because rc.subr would evaluate command_args a second time.
    `start_cmd=${name}_start`,
    "",
    `${name}_start() {`,
    `  cd ${shellWord(workingDirectory)} || return 1`,
    `  /usr/sbin/daemon -f -S -T "$name" -R 5 -P "$pidfile" ${user ? `-u ${user} ` : ""}${shellLine(command)}`,
    "}",
    "",
    'load_rc_config "$name"',
    `: "\${${name}_enable:=NO}"`,
    'run_rc_command "$1"',
  ];
  const enable = `service ${name} enable && service ${name} start`;
  return { fileName: name, lines, directory: "/usr/local/etc/rc.d", enable };
}

function checkSpec({ name, description = "", argv, workingDirectory, env = {}, user }: ServiceSpec): void {
  const badName = [name, ...(user ? [user] : [])].find((text) => !/^[A-Za-z_][\w.-]*$/.test(text));
  const badKey = Object.keys(env).find((key) => !/^[A-Za-z_]\w*$/.test(key));
  const control = [description, workingDirectory, ...argv, ...Object.values(env)].find((text) => /\p{Cc}/u.test(text));
  const bad = badName ?? badKey ?? control;
  if (bad === undefined) return;
  const rule = bad === control ? "it has a control character" : "a name takes letters, digits and _ only";
  throw new Failure("invalid_input", `${JSON.stringify(bad)} cannot be written in a service definition: ${rule}.`);
}

/** A definition that starts the command at boot and again after a failure. Every value stays literal. */
export function renderService(manager: ServiceManager, spec: ServiceSpec): ServiceDefinition {
  checkSpec(spec);
  const writers = { systemd: systemdUnit, launchd: launchdPlist, "task-scheduler": windowsTask, "rc.d": rcScript };
  const { lines, ...rest } = writers[manager](spec);
  const encoding: TextEncoding = manager === "task-scheduler" ? { charset: "utf-16le", bom: true } : UTF8;
  return { ...rest, encoding, text: `${lines.join("\n")}\n`, mode: manager === "rc.d" ? 0o755 : 0o644 };
}
