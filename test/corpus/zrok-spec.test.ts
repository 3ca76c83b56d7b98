import { expect, test } from "vitest";
import { startZrok } from "../fakes/zrok.js";
import { newInstance } from "../support/instance.js";
import { ApiSpec } from "../support/openapi.js";
import { referencePath } from "../support/reference.js";
import { routeTools } from "../systems/tunnel/calls.js";

// The document describes the controller; the agent's own API is not in it.
test("every request to zrok's controller is valid, and carries the header and media type of the document", async () => {
  const spec = new ApiSpec(referencePath("specs", "zrok.yaml"));
  const zrok = await startZrok();
  const instance = newInstance({ tunnels: { z: zrok.settings } });
  instance.beforeRemoval(zrok.close);
  const { status, add } = await routeTools(instance, "z");
  await add({ name: "demo", service: "http://localhost:3000" });
  await status();

  expect(zrok.controllerRequests.map((request) => spec.check(request))).toEqual([
    { operation: "GET /overview", operationId: "overview", problems: [] },
  ]);
  const [{ headers }] = zrok.controllerRequests;
  expect(headers[spec.document.securityDefinitions.key.name]).toBe(zrok.settings.accountToken);
  expect(spec.document.produces).toContain(headers.accept);
});
