import { execFileSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import { expect, it } from "vitest";
import { renderService } from "../../src/host/service-definition.js";
import { newInstance } from "../support/instance.js";

const AWKWARD = `it's "50%" $HOME & <\\x> \`id\``;
const spec = {
  name: "netwright-a.b",
  argv: ["/opt/my node", AWKWARD, ";"],
  workingDirectory: "/srv/100% mine",
  env: { NOTE: AWKWARD },
};

it("keeps every value literal in a systemd unit", () => {
  const { text, fileName, enable } = renderService("systemd", spec);
  expect(text).toContain(`ExecStart="/opt/my node" "it's \\"50%%\\" $$HOME & <\\\\x> \`id\`" ";"\n`);
  expect(text).toContain(`Environment="NOTE=it's \\"50%%\\" $HOME & <\\\\x> \`id\`"\n`);
  expect(text).toContain("WorkingDirectory=/srv/100%% mine\n");
  expect([fileName, enable]).toEqual([
    "netwright-a.b.service",
    "systemctl --user enable --now netwright-a.b.service && loginctl enable-linger",
  ]);
  expect(text).toContain("\nKillMode=mixed\n");
  expect(renderService("systemd", { ...spec, user: "edge" }).text).toMatch(/User=edge\n[^]*WantedBy=multi-user.target/);
});

it("escapes the markup of a launchd plist", () => {
  expect(renderService("launchd", spec).text).toContain(`<string>it's "50%" $HOME &amp; &lt;\\x&gt; \`id\`</string>`);
});

it("hands every value of an rc.d script to daemon(8) as it was given", () => {
  const instance = newInstance();
  const workingDirectory = instance.path(AWKWARD);
  mkdirSync(workingDirectory);
  instance.write("daemon", '#!/bin/sh\npwd\nprintf "%s\\n" "$@"\n', 0o755);
  instance.write("rc.subr", "load_rc_config() { :; }\nrun_rc_command() { $start_cmd; }\n");
  const { text, mode } = renderService("rc.d", { ...spec, workingDirectory });
  const script = text
    .replace("/etc/rc.subr", instance.path("rc.subr"))
    .replaceAll("/usr/sbin/daemon", instance.path("daemon"));
  const lines = execFileSync("sh", ["-c", script], { encoding: "utf8" }).trimEnd().split("\n");
  expect([mode, lines[0], ...lines.slice(-4)]).toEqual([0o755, workingDirectory, `NOTE=${AWKWARD}`, ...spec.argv]);
});

it.each([{ argv: ["/bin/a", "b\nExecStartPre=/bin/c"] }, { name: "../x" }, { user: "a b" }, { env: { "A B": "c" } }])(
  "refuses %j",
  (bad) =>
    expect(() => renderService("systemd", { ...spec, ...bad })).toThrow("cannot be written in a service definition"),
);
