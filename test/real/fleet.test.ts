import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { TestInstance } from "../support/instance.js";
import { freePort } from "../support/network.js";
import { ownPorts } from "../support/own-ports.js";
import { installWrapper } from "../support/wrapper.js";
import { openSsh, startSshd } from "./support/sshd.js";

const ssh = await openSsh();
const NAMES = Array.from({ length: 20 }, (_, index) => `edge-${index + 1}`);

describe.skipIf(!ssh)("a fleet of 20 instances behind sshd, and one host that is down", () => {
  const instances = new Map<string, TestInstance>();
  let sshd, laptop;

  beforeAll(async () => {
    sshd = await startSshd(ssh);
    for (const name of NAMES) {
      const instance = new TestInstance({ ...(await ownPorts()), name });
      instances.set(name, instance);
      await sshd.authorize(name, (await installWrapper(instance, "--read-only")).authorizedKeys);
      await instance.cli("call", "add_service", JSON.stringify({ host: `${name}.test`, port: await freePort() }));
    }
    const hosts = [{ name: "down", host: `ssh://127.0.0.1:${await freePort()}` }, ...NAMES];
    laptop = new TestInstance({ fleet: { sshConfig: sshd.config, hosts } }, sshd.env);
  });

  afterAll(async () => {
    await sshd?.stop();
    for (const instance of [...instances.values(), laptop]) await instance?.remove();
  });

  async function fleet(question: string) {
    const { stdout, code } = await laptop.cli("fleet", question, "--timeout", "100s", "--json");
    const report = JSON.parse(stdout);
    expect(report).toMatchObject({ answered: NAMES, unanswered: [{ host: "down", error: { code: "unavailable" } }] });
    return { code, ...report };
  }

  test("audit gives each host's change, newest first", async () => {
    const { code, items } = await fleet("audit");
    const expected = NAMES.toReversed().map((host) => ({ host, summary: expect.stringContaining(`${host}.test`) }));
    expect({ code, items }).toMatchObject({ code: 0, items: expected });
  });

  test("exposure gives each host's own service", async () => {
    const { code, items, unknown } = await fleet("exposure");
    const owners = items.map(({ host, entry }) => `${host} ${/edge-\d+/.exec(entry)}`);
    expect(new Set(owners)).toEqual(new Set(NAMES.map((name) => `${name} ${name}`)));
    expect({ code, unknown }).toEqual({ code: 0, unknown: [] });
  });

  test("doctor finds the one journal that was edited", async () => {
    const edited = instances.get("edge-13");
    edited.write("state/audit.jsonl", edited.read("state/audit.jsonl").replace("edge-13.test", "edge-31.test"));
    const { code, items } = await fleet("doctor");
    expect(items.filter(({ status }) => status === "fail")).toMatchObject([{ host: "edge-13", name: "journal" }]);
    expect(code).toBe(1);
  });
});
