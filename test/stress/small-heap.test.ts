import { expect, test } from "vitest";
import { newInstance } from "../support/instance.js";

const entry = (n) => `  - host: s${n}.test\n    paths:\n      - path: /\n        target: http://localhost:3000\n`;
const services = (count) => `services:\n${Array.from({ length: count }, (_, n) => entry(n)).join("")}`;

async function call(megabytes, text, tool, args = {}) {
  const instance = newInstance(undefined, { NODE_OPTIONS: `--max-old-space-size=${megabytes}` });
  instance.write("services.yaml", text);
  return JSON.parse((await instance.cli("call", tool, JSON.stringify(args))).stdout);
}

test("a YAML file that would fill the heap is refused by name, and one just within it is edited", async () => {
  const tooLarge = { error: { code: "too_large", message: expect.stringMatching(/^services\.yaml .* memory/) } };
  expect(await call(512, services(91_000), "list_services")).toMatchObject(tooLarge);
  expect(await call(192, `services: [${"[],{},1,".repeat(900_000)}]`, "list_services")).toMatchObject(tooLarge);
  const update = { host: "s1.test", port: 3001, stripPrefix: true };
  expect(await call(192, services(5600), "update_service", update)).toMatchObject({ applied: true });
  expect(await call(192, services(11_000), "update_service", update)).toMatchObject(tooLarge);
}, 240_000);
