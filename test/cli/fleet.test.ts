import { describe, expect, onTestFinished, test } from "vitest";
import { chooseHosts, parseHostList } from "../../src/cli/fleet/hosts.js";
import { openInstance } from "../../src/instance/instance.js";
import { newLaptop } from "../support/fleet-laptop.js";
import { newInstance } from "../support/instance.js";
import { freePort, listen } from "../support/network.js";
import { ownPorts } from "../support/own-ports.js";

const row = (audience: string, entry: string) => ({ system: "frp", audience, entry, target: "localhost:1" });

test("exposure --probe tries a host's own TCP ports at the name that ssh has for it", async () => {
  const laptop = newLaptop();
  const requests = [];
  const server = await listen((request) => requests.push(request));
  onTestFinished(server.close);
  const [open, closed] = [new URL(server.url).port, await freePort()];
  const own = (entry: string) => ({ ...row("lan", entry), system: "host", firewall: "open" });
  const entries = [
    `tcp://0.0.0.0:${open}`,
    `https://app.example.com:${open}/api`,
    `tcp://[::]:${closed}`,
    `udp://0.0.0.0:${open}`,
  ];
  const items = [...entries.map(own), row("lan", `tcp://127.0.0.1:${open}`)];
  for (const name of ["direct", "behind"]) laptop.scripted(name, { exposure_map: [{ items }] });
  laptop.host("direct.config", "hostname 127.0.0.1\n");
  laptop.host("behind.config", "hostname 127.0.0.1\nproxyjump bastion\n");

  const probes = async (...args: string[]) => (await laptop.fleet("exposure", ...args)).items.map(({ probe }) => probe);
  expect(await probes("direct", "--probe")).toEqual([
    { address: `127.0.0.1:${open}`, result: "answers" },
    { address: `127.0.0.1:${open}`, result: "answers" },
    { address: `127.0.0.1:${closed}`, result: "refused" },
    { result: "skipped", reason: expect.stringContaining("TCP") },
    undefined,
  ]);
  expect((await probes("behind", "--probe"))[0]).toEqual({
    result: "skipped",
    reason: expect.stringContaining("directly"),
  });
  expect((await probes("direct")).filter(Boolean)).toEqual([]);
  expect((await laptop.cli("fleet", "exposure", "direct", "--probe")).stdout).toMatch(
    / open +refused at 127\.0\.0\.1:/,
  );
  expect(requests).toEqual([]);
});

test("exposure follows each host's pages, and puts the most public rows and the worst findings first", async () => {
  const laptop = newLaptop();
  const first = { findings: [{ severity: "low", message: "stale" }], unknown: [{ system: "ziti", reason: "down" }] };
  laptop.scripted("a", {
    exposure_map: [{ items: [row("local", "a1")], nextCursor: "1", ...first }, { items: [row("tailnet", "a2")] }],
  });
  const findings = [{ severity: "high", message: "public\u001b[2J" }];
  laptop.scripted("b", {
    exposure_map: [{ items: [row("internet", "b1")], findings, findingTotals: { high: 1, low: 4 } }],
  });
  expect(await laptop.fleet("exposure", "a", "b")).toMatchObject({
    items: [
      { host: "b", entry: "b1" },
      { host: "a", entry: "a2" },
      { host: "a", entry: "a1" },
    ],
    total: 3,
    findings: [
      { host: "b", severity: "high" },
      { host: "a", severity: "low" },
    ],
    findingsLeftOut: 4,
    unknown: [{ host: "a", system: "ziti" }],
  });
  const { stdout } = await laptop.cli("fleet", "exposure", "a", "b");
  expect(stdout).toMatch(/^b +internet +frp +b1 +localhost:1$/m);
  expect(stdout).toContain("public\\u001b[2J");
});

test("exposure names what a host runs but has not adopted", async () => {
  const laptop = newLaptop();
  const notAdopted = [{ program: "cloudflared", where: "/etc/cloudflared/config.yml" }];
  laptop.scripted("a", { exposure_map: [{ items: [], notAdopted }] });
  expect((await laptop.fleet("exposure", "a")).notAdopted).toEqual([{ host: "a", ...notAdopted[0] }]);
  const { stdout } = await laptop.cli("fleet", "exposure", "a");
  expect(stdout).toMatch(/Not adopted.*\na +cloudflared +\/etc/);
  expect(stdout).not.toContain("expose nothing");
});

test("a host that is down, refuses, rambles or never ends is reported, and is not fatal", async () => {
  const laptop = newLaptop();
  laptop.scripted("up", { exposure_map: [{ items: [row("lan", "x")] }] });
  laptop.scripted("odd", { exposure_map: [{ items: [{ system: 7 }] }] });
  laptop.scripted("endless", { exposure_map: [{ items: [], nextCursor: "0" }] });
  laptop.scripted("refuses", { exposure_map: [{ error: { code: "denied", message: "No.", hint: "Ask." } }] });
  expect(await laptop.fleet("exposure", "down", "odd", "up", "endless", "refuses")).toMatchObject({
    code: 0,
    total: 1,
    answered: ["up"],
    unanswered: [
      { host: "down", error: { message: expect.stringContaining("refused"), hint: expect.stringContaining("sshd") } },
      { host: "odd", error: { message: expect.stringContaining("items[0].system") } },
      { host: "endless", error: { code: "too_large" } },
      { host: "refuses", error: { code: "denied", hint: "Ask." } },
    ],
  });
  expect((await laptop.fleet("exposure", "up", "down", "--strict")).code).toBe(1);
  expect((await laptop.fleet("exposure", "down")).code).toBe(1);
});

test("a host that hangs is given up on, and its ssh is ended", async () => {
  const laptop = newLaptop();
  laptop.host("hangs", 'echo $$ > "$HOME/pid"; exec sleep 600');
  const { unanswered } = await laptop.fleet("doctor", "hangs", "--timeout", "2s");
  expect(unanswered).toMatchObject([{ error: { message: "No answer within 2000 ms." } }]);
  expect(() => process.kill(Number(laptop.read("pid")), 0)).toThrow("ESRCH");
});

test("hosts are asked at the same time", async () => {
  const laptop = newLaptop();
  for (const [name, other] of ["ab", "ba"]) {
    laptop.scripted(name, { doctor: [{ items: [] }] });
    const meet = `: > "$HOME/${name}.in"; until [ -f "$HOME/${other}.in" ]; do sleep 0.1; done`;
    laptop.host(name, `${meet}\n${laptop.read(`hosts/${name}`)}`);
  }
  expect((await laptop.fleet("doctor", "a", "b")).answered).toEqual(["a", "b"]);
});

test("audit merges the journals by time, with the filter and the limit applied to the whole", async () => {
  const laptop = newLaptop();
  const [a, b, port] = [await laptop.real("a", "--read-only"), await laptop.real("b", "--read-only"), await freePort()];
  for (const [instance, host] of [
    [a, "one.test"],
    [b, "two.test"],
    [a, "three.test"],
  ]) {
    await instance.cli("call", "add_service", JSON.stringify({ host, port }));
  }
  expect(await laptop.fleet("audit", "a", "b", "--limit", "2", "--since", "1h")).toMatchObject({
    items: [
      { host: "a", summary: expect.stringContaining("three") },
      { host: "b", summary: expect.stringContaining("two") },
    ],
    total: 3,
  });
  expect((await laptop.cli("fleet", "audit", "a", "b", "--text", "one.test")).stdout).toMatch(
    /^HOST.*\na .*one\.test.*\n\n2 of 2/,
  );
});

test("doctor shows only what is wrong, and exits with 1 for it", async () => {
  const laptop = newLaptop();
  await laptop.real("well");
  (await laptop.real("ill")).configure({ ...(await ownPorts()), vault: {} });
  const { stdout, code } = await laptop.cli("fleet", "doctor", "well", "ill");
  expect(stdout).toMatch(/^FAIL +ill: vault +Vault has no address\.\n +Fix: /);
  expect([code, stdout.includes("well")]).toEqual([1, false]);
});

describe("the list of hosts", () => {
  const choose = async (files, names = [], flags = {}) =>
    chooseHosts(await openInstance(files.dir, {}, ["fleet"]), names, flags);

  test("comes from netwright.yaml, whose names can be picked", async () => {
    const hosts = ["edge-1", { name: "lab", host: "ops@nas", wrapper: "/srv/lab.sh" }];
    const files = newInstance({ fleet: { identity: "key", wrapper: "/usual.sh", hosts } });
    expect(await choose(files)).toMatchObject([
      { name: "edge-1", host: "edge-1", wrapper: "/usual.sh", identity: files.path("key") },
      { name: "lab", host: "ops@nas", wrapper: "/srv/lab.sh" },
    ]);
    expect((await choose(files, ["lab", "other", "lab"])).map(({ host }) => host)).toEqual(["ops@nas", "other"]);
  });

  test("comes from a file as Windows saves it", async () => {
    const files = newInstance();
    files.write(
      "hosts",
      Buffer.from("\ufeff# Серверы\r\n\r\n edge-1 # main\r\nnas\t/srv/my lab/start.sh\r\n", "utf16le"),
    );
    expect(await choose(files, [], { hostsFile: files.path("hosts") })).toMatchObject([
      { host: "edge-1", wrapper: undefined },
      { host: "nas", wrapper: "/srv/my lab/start.sh" },
    ]);
  });

  test("is refused with the cause when it is empty, ambiguous or not one", async () => {
    await expect(choose(newInstance())).rejects.toThrow("no hosts");
    const twice = newInstance({ fleet: { hosts: ["nas", { host: "nas", wrapper: "/b.sh" }] } });
    await expect(choose(twice)).rejects.toThrow("Two different hosts are called nas");
    expect(() => parseHostList("a\n-oProxyCommand=x\n", "hosts")).toThrow("hosts:2:");
    expect(() => parseHostList("edge-1 edge-2\n", "hosts")).toThrow("not the path of a wrapper");
  });
});
