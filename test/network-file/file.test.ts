import { readFileSync } from "node:fs";
import { Ajv2020 } from "ajv/dist/2020.js";
import { expect, test } from "vitest";
import { connect } from "../support/agent.js";
import { EVERY_DOMAIN } from "../support/every-domain.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";
import { applied, fileOf, hostsIn, onFile, servicesOn } from "./round-trip.js";

const port = await heldPort();
const services = servicesOn(port);

test("only --prune deletes, and never a leased object; one undo takes an apply back", async () => {
  const instance = newInstance();
  const agent = await connect(instance);
  await applied(instance, fileOf(services("a.test", "b.test")));
  await agent.call("add_service", { host: "leased.test", port, ttl: "1h" });
  const before = instance.read("services.yaml");
  const { stdout, stderr } = await instance.cli("export");
  expect(hostsIn(stdout)).toEqual(["a.test", "b.test"]);
  expect(stderr).toMatch(/leased.test is left out: change \w+ has a lease/);
  expect(await onFile(instance, "plan", fileOf(services("a.test")))).toMatchObject({ code: 0 });
  expect(await onFile(instance, "plan", fileOf({}), "--prune")).toMatchObject({ code: 0 });
  const { changeId } = await applied(instance, fileOf(services("a.test", "c.test")), "--prune");
  expect((await agent.call("list_services")).items.map(({ host }) => host)).toEqual([
    "a.test",
    "leased.test",
    "c.test",
  ]);
  await agent.call("change_undo", { changeId });
  expect(instance.read("services.yaml")).toBe(before);
});

test("the schemas take good files and refuse misspelt keys", () => {
  const [network, settings] = ["network", "netwright"].map((name) =>
    new Ajv2020({ strict: false, validateFormats: false }).compile(
      JSON.parse(readFileSync(`schemas/${name}.schema.json`, "utf8")),
    ),
  );
  const route = { host: "a.test", port: "${PORT}" };
  expect(network({ version: 1, gateway: { services: [route] }, end: true })).toBe(true);
  expect(network({ version: 1, gateway: { services: [{ ...route, prot: 1 }] }, end: true })).toBe(false);
  expect(settings({ ...EVERY_DOMAIN, guard: { readOnly: true }, gateway: {}, watch: "5m", vault: {} })).toBe(true);
  expect(settings({ guard: { readonly: true } })).toBe(false);
});
