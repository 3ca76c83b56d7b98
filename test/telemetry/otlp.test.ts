import { expect, test } from "vitest";
import { connect } from "../support/agent.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";
import { fakeApi, freePort, listen } from "../support/network.js";

const port = await heldPort();

async function withCollector(env) {
  const requests = [];
  const collector = await listen(fakeApi(() => ({ json: {} }), requests));
  const instance = newInstance(undefined, env(collector.url)).withRealProcesses();
  instance.beforeRemoval(collector.close);
  return { instance, requests };
}

const ADD = ["call", "add_service", `{"host":"a.test","port":${port}}`];

test("a call is a span, and its journal records are logs in that span", async () => {
  const { instance, requests } = await withCollector((url) => ({
    OTEL_EXPORTER_OTLP_ENDPOINT: `${url}/otlp/`,
    OTEL_EXPORTER_OTLP_HEADERS: "x-api-key=a%20b",
    OTEL_SERVICE_NAME: "edge-1",
  }));
  const agent = await connect(instance);
  await agent.call("add_service", { host: "a.test", port });
  await agent.error("add_service", { host: "google.com", port });
  await agent.client.close();

  const sent = (path) => requests.filter((request) => request.path === path).map(({ json }) => json);
  const spans = sent("/otlp/v1/traces").flatMap((body) => body.resourceSpans[0].scopeSpans[0].spans);
  const logs = sent("/otlp/v1/logs").flatMap((body) => body.resourceLogs[0].scopeLogs[0].logRecords);
  expect(spans.map(({ name, status }) => [name, status?.code])).toEqual([
    ["tools/call add_service", undefined],
    ["tools/call add_service", 2],
  ]);
  expect(logs.map(({ body }) => JSON.parse(body.stringValue))).toEqual(instance.journal());
  expect(logs.map(({ spanId }) => spanId)).toEqual([spans[0].spanId, spans[0].spanId, spans[1].spanId]);
  expect(requests[0].headers["x-api-key"]).toBe("a b");
  expect(requests[0].text).toContain("edge-1");
});

test.each([
  [(url) => ({ OTEL_EXPORTER_OTLP_LOGS_ENDPOINT: `${url}/in` }), ["/in"]],
  [(url) => ({ OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: url }), ["/"]],
  [(url) => ({ OTEL_EXPORTER_OTLP_ENDPOINT: url, OTEL_LOGS_EXPORTER: "none" }), ["/v1/traces"]],
  [(url) => ({ OTEL_EXPORTER_OTLP_ENDPOINT: url, OTEL_SDK_DISABLED: "true" }), []],
])("the standard variables choose what is sent (%#)", async (env, paths) => {
  const { instance, requests } = await withCollector(env);
  await instance.cli(...ADD);
  expect(requests.map(({ path }) => path)).toEqual(paths);
});

test("a collector that is down fails no call", async () => {
  const instance = newInstance(undefined, {
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${await freePort()}`,
  }).withRealProcesses();
  expect(await instance.cli(...ADD)).toMatchObject({ code: 0, stderr: expect.stringContaining("is being dropped") });
});
