import { expect, test } from "vitest";
import { whyKilledAtLogout } from "../../src/host/logout.js";

const SESSION = "0::/user.slice/user-1000.slice/session-4.scope\n";
const MANAGER = "0::/user.slice/user-1000.slice/user@1000.service/app.slice/terminal.scope\n";

test.each([
  [{ logind: "#KillUserProcesses=no" }, undefined],
  [{ logind: "#KillUserProcesses=yes" }, "KillUserProcesses"],
  [{ logind: "#KillUserProcesses=no\nKillUserProcesses = yes" }, "KillUserProcesses"],
  [{ logind: "KillUserProcesses=yes\nKillUserProcesses=no" }, undefined],
  [{ logind: "KillUserProcesses=yes", user: "root" }, undefined],
  [{ logind: "KillUserProcesses=yes\nKillExcludeUsers=root ops" }, undefined],
  [{ logind: "KillOnlyUsers=ops" }, "KillOnlyUsers"],
  [{ logind: "KillUserProcesses=yes", cgroup: "0::/system.slice/netwright.service\n" }, undefined],
  [{ cgroup: MANAGER }, "lingering is off"],
  [{ cgroup: MANAGER, lingers: true }, undefined],
])("with %j, a detached process is ended at logout because of %s", (facts, reason) => {
  const found = whyKilledAtLogout({ cgroup: SESSION, logind: "", user: "ops", lingers: false, ...facts });
  expect(found).toEqual(reason && expect.stringContaining(reason));
});
