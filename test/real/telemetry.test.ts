import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { stringify } from "yaml";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";
import { freePort } from "../support/network.js";
import { cached, run } from "./support/cache.js";
import { startServer } from "./support/process.js";
import { expectedServer } from "./support/servers.js";

const backend = await heldPort();

const MODULES = [
  "otelcol@v0.165.0",
  "receiver/otlpreceiver@v0.165.0",
  "exporter/debugexporter@v0.165.0",
  "confmap/provider/fileprovider@v1.71.0",
];

const collector = await expectedServer("OpenTelemetry Collector", async () => {
  const root = await cached("go-otelcol-v0.165.0", async (dir) => {
    const options = { cwd: dir, env: { CGO_ENABLED: "0", GOWORK: "off" } };
    copyFileSync(join(import.meta.dirname, "collector/main.go"), join(dir, "main.go"));
    await run("go", ["mod", "init", "netwright.test/collector"], options);
    await run("go", ["get", ".", ...MODULES.map((module) => `go.opentelemetry.io/collector/${module}`)], options);
    await run("go", ["build", "-o", "collector"], options);
  });
  return { version: "v0.165.0", program: join(root, "collector") };
});

test.skipIf(!collector)("a real collector takes a call's span and its journal records", async () => {
  const port = await freePort();
  const instance = newInstance(undefined, { OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${port}` });
  const pipeline = () => ({ receivers: ["otlp"], exporters: ["debug"] });
  const config = {
    receivers: { otlp: { protocols: { http: { endpoint: `127.0.0.1:${port}` } } } },
    exporters: { debug: { verbosity: "detailed" } },
    service: { telemetry: { metrics: { level: "none" } }, pipelines: { traces: pipeline(), logs: pipeline() } },
  };
  instance.write("collector.yaml", stringify(config));
  const server = await startServer(collector.program, ["--config", `file:${instance.path("collector.yaml")}`], {
    ready: port,
  });
  instance.beforeRemoval(server.stop);

  const { stdout, stderr } = await instance.cli("call", "add_service", `{"host":"a.test","port":${backend}}`);
  expect(stderr).toBe("");
  await expect.poll(server.output).toMatch(/Name +: tools\/call add_service/);
  await expect.poll(server.output).toContain(`netwright.change.id: Str(${JSON.parse(stdout).changeId})`);
});
