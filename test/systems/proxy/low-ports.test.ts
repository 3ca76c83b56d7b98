import { expect, test } from "vitest";
import { lowPortsAdvice } from "../../../src/systems/proxy/low-ports.js";
import { newInstance } from "../../support/instance.js";

const CAPABILITY = "AmbientCapabilities=CAP_NET_BIND_SERVICE";

test.each([
  [{ httpPort: 80, httpsPort: 443 }, ["--user", "ann"], true],
  [{ httpPort: 80, httpsPort: 443 }, [], false],
  [{ httpPort: 80, engine: "caddy" }, ["--user", "ann"], false],
  [{}, ["--user", "ann"], false],
])("with the gateway on %j, service install %j may open low ports: %s", async (gateway, flags, granted) => {
  const { stdout } = await newInstance({ gateway }).cli(
    "service",
    "install",
    "--manager",
    "systemd",
    "--print",
    ...flags,
  );
  expect(stdout).toContain("ExecStart=");
  expect(stdout.includes(CAPABILITY)).toBe(granted);
});

test("a service manager that cannot grant the ports is named", () => {
  expect(lowPortsAdvice([80, 443], { manager: "launchd", user: "ann" })).toContain("launchd cannot");
  expect(lowPortsAdvice([], { manager: "launchd", user: "ann" })).toBeUndefined();
});
