import { userInfo } from "node:os";
import { Failure } from "../errors.js";

export const escapedXml = (text: string): string =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** One argument as Windows programs split a command line: a backslash is special only before a quote. */
function windowsWord(text: string): string {
  if (/^[^\s"]+$/.test(text)) return text;
  return `"${text.replace(/(\\*)"/g, '$1$1\\"').replace(/(\\+)$/, "$1$1")}"`;
}

interface Task {
  description: string;
  argv: readonly string[];
  workingDirectory: string;
}

/** A task that starts when this user logs on, needs no administrator, and is never stopped for its age or the battery. */
export function scheduledTask({ description, argv, workingDirectory }: Task): string[] {
  const expanding = [workingDirectory, ...argv].find((text) => /%[^%]+%/.test(text));
  if (expanding) {
    const message = `The Task Scheduler would take a part of ${expanding} for a variable.`;
    throw new Failure("invalid_input", message, "Rename the path.");
  }
  const [program = "", ...args] = argv;
  const element = (name: string, text: string): string => `<${name}>${escapedXml(text)}</${name}>`;
  const user = element("UserId", [process.env.USERDOMAIN, userInfo().username].filter(Boolean).join("\\"));
  return [
    '<?xml version="1.0" encoding="UTF-16"?>',
    '<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">',
    `  <RegistrationInfo>${element("Description", description)}</RegistrationInfo>`,
    `  <Triggers><LogonTrigger><Enabled>true</Enabled>${user}</LogonTrigger></Triggers>`,
    "  <Principals>",
    `    <Principal id="Author">${user}<LogonType>InteractiveToken</LogonType><RunLevel>LeastPrivilege</RunLevel></Principal>`,
    "  </Principals>",
    "  <Settings>",
    "    <MultipleInstancesPolicy>IgnoreNew</MultipleInstancesPolicy>",
    "    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>",
    "    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>",
    "    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>",
    "    <RestartOnFailure><Interval>PT1M</Interval><Count>255</Count></RestartOnFailure>",
    "  </Settings>",
    '  <Actions Context="Author">',
    "    <Exec>",
    `      ${element("Command", windowsWord(program))}`,
    `      ${element("Arguments", args.map(windowsWord).join(" "))}`,
    `      ${element("WorkingDirectory", workingDirectory)}`,
    "    </Exec>",
    "  </Actions>",
    "</Task>",
  ];
}
