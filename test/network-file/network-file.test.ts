import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { encodeText } from "../../src/formats/text.js";
import { startFrp } from "../fakes/frp.js";
import { connect } from "../support/agent.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";
import { freePort } from "../support/network.js";
import { applied, expectRoundTrips, exported, fileOf, hostsIn, networks, onFile, servicesOn } from "./round-trip.js";

const port = await heldPort();
const services = servicesOn(port);

async function withFrp() {
  const instance = newInstance({ frp: { config: "frpc.toml" } });
  await startFrp(instance);
  return instance;
}

test("seeded networks come back from an empty instance byte for byte", async () => {
  await expectRoundTrips(networks(20, 6, port), withFrp);
});

test("a bad, empty or cut-off file is refused with its line, and changes nothing", async () => {
  const instance = newInstance();
  const good = fileOf(services("a.test", "b.test"));
  await applied(instance, good);
  const before = instance.read("services.yaml");
  for (const [text, message] of [
    ["", "network.yaml:1: The file is empty"],
    [good.slice(0, good.indexOf("    - host: b")), "network.yaml:5: The file does not close"],
    [good.replace("port", "prot"), 'network.yaml:5: Unknown key "gateway.services[0].prot"; did you mean "port"?'],
    [good.replace("b.test", "a.test"), "network.yaml:6: gateway.services a.test is in the file twice"],
    [good.replace("b.test", "b.com"), "network.yaml:6: gateway.services b.com: b.com could be a real domain"],
    [good.replace("b.test", "${NOPE}"), "network.yaml:6: The variable NOPE is not set"],
    [fileOf({ frp: { proxies: [] } }), 'network.yaml:3: "frp.proxies" is not set up'],
  ]) {
    const { code, stderr } = await onFile(instance, "apply", text, "--prune");
    expect([code, stderr]).toEqual([1, expect.stringContaining(message)]);
  }
  expect(instance.read("services.yaml")).toBe(before);
});

test("a BOM, UTF-16 and CRLF give the same plan", async () => {
  const instance = newInstance();
  const text = fileOf(services("a.test"));
  const plain = await onFile(instance, "plan", text);
  expect(plain).toMatchObject({ code: 2, stdout: expect.stringContaining("=== add route a.test") });
  for (const charset of ["utf-8", "utf-16le", "utf-16be"])
    expect(await onFile(instance, "plan", encodeText(text.replaceAll("\n", "\r\n"), { charset, bom: true }))).toEqual(
      plain,
    );
});

test("a variable is only ever a value, and an agent needs permission to read one", async () => {
  const instance = newInstance(undefined, { SITE: "berlin", PORT: String(port), ODD: "x\n      port: 1" });
  const text = fileOf({ gateway: { services: [{ host: "${SITE}.${ZONE:-test}", port: "${PORT}" }] } });
  const agent = await connect(instance, ["--toolsets", "default,config"]);
  expect(await agent.error("config_apply", { text })).toMatchObject({ code: "denied" });
  expect(agent.seen).not.toContain("berlin");
  expect((await onFile(instance, "plan", text.replace("SITE", "ODD"))).stderr).toContain("expected a host name");
  instance.configure({ guard: { allowFeatures: ["config.variable.*"] } });
  await agent.call("config_apply", { text });
  expect(hostsIn((await agent.call("config_export")).text)).toEqual(["berlin.test"]);
  expect(await (await connect(instance)).toolNames()).not.toContain("config_apply");
});

test("an agent's file is held to denyTools and to confirmation, and its export shows no secret", async () => {
  const instance = await withFrp();
  const agent = await connect(instance, ["--toolsets", "default,config"]);
  const proxy = { name: "db", type: "stcp", localPort: port, secretKey: "sesame-opens-it" };
  const open = { name: "web", type: "tcp", localPort: port, remotePort: await freePort() };
  const text = fileOf({ frp: { proxies: [proxy, open] } });
  expect(await agent.error("config_apply", { text })).toMatchObject({ code: "confirmation_required" });
  await agent.call("config_apply", { text, confirm: true });
  const shown = (await agent.call("config_export")).text;
  expect(shown).toBe(await exported(instance));
  expect(parse(shown).frp.proxies[0].secretKey).toMatch(/^file:secrets\//);
  expect(await agent.call("config_apply", { text: shown, prune: true })).toMatchObject({ applied: false });
  expect(agent.seen + instance.read("state/audit.jsonl")).not.toContain(proxy.secretKey);
  instance.configure({ frp: { config: "frpc.toml" }, guard: { denyTools: ["frp_proxy_remove"] } });
  const emptied = { text: fileOf({ frp: { proxies: [] } }), prune: true, confirm: true };
  expect(await agent.error("config_apply", emptied)).toMatchObject({ code: "denied" });
});

test("many new objects are saved together, the gateway's first, and all go back if one does not start", async () => {
  const instance = await withFrp();
  const many = Array.from({ length: 12 }, (_, index) => index);
  const proxies = many.map((index) => ({
    name: `p${index}`,
    type: "http",
    localPort: port,
    customDomains: [`p${index}.example.com`],
  }));
  const network = { frp: { proxies }, ...services(...many.map((index) => `s${index}.test`)) };
  const before = instance.read("frpc.toml");
  const refused = { name: "p", type: "http", localPort: port, subdomain: "not-set-up" };
  const failed = await onFile(instance, "apply", fileOf({ ...network, frp: { proxies: [...proxies, refused] } }));
  expect(failed.stderr).toContain("rolled back");
  expect(instance.read("frpc.toml")).toBe(before);
  expect(hostsIn(await exported(instance))).toEqual([]);
  const { diff } = await applied(instance, fileOf(network));
  expect(diff.lastIndexOf("=== add route")).toBeLessThan(diff.indexOf("=== add frp"));
  expect(await onFile(instance, "plan", fileOf(network), "--prune")).toMatchObject({ code: 0 });
});

test("two proxies can swap their ports", async () => {
  const instance = await withFrp();
  const ports = [await freePort(), await freePort()];
  const file = (list: number[]) =>
    fileOf({
      frp: { proxies: list.map((remotePort, at) => ({ name: `p${at}`, type: "tcp", localPort: port, remotePort })) },
    });
  await applied(instance, file(ports));
  expect((await applied(instance, file(ports.toReversed()))).summary).toContain("2 to change");
});

describe("many objects of files that are kept by hand", () => {
  const many = Array.from({ length: 14 }, (_, index) => index);
  const above = (index: number) => ["", "\n", `# about ${index}\n`, "\n# a heading\n\n"][index % 4];
  const network = (indexes: number[], changed: boolean) =>
    fileOf({
      gateway: { services: indexes.map((n) => ({ host: `s${n}.test`, port, timeout: changed ? "5s" : undefined })) },
      frp: {
        proxies: indexes.map((n) => ({
          name: `p${n}`,
          type: "http",
          localPort: port,
          customDomains: [`${changed ? "new" : "p"}${n}.example.com`],
        })),
      },
    });

  async function keptByHand(preamble = "") {
    const instance = newInstance({ frp: { config: "frpc.toml" } });
    const proxy = (n: number) =>
      `${above(n)}[[proxies]]\nname = 'p${n}'\ntype = "http"  # plain\nlocalPort = ${port}\ncustomDomains = ["p${n}.example.com"]\n`;
    const service = (n: number) =>
      `${above(n)}  - host: s${n}.test\n    paths: [{path: /, target: "127.0.0.1:${port}"}]\n`;
    const frpc = await startFrp(instance, preamble + many.map(proxy).join(""));
    instance.write("services.yaml", `version: 1\nservices:\n${many.map(service).join("")}`);
    const agent = await connect(instance, ["--toolsets", "default,config"]);
    return {
      agent,
      files: () => [instance.read("services.yaml"), instance.read("frpc.toml")],
      reloads: () => frpc.requests.filter(({ path }) => path.startsWith("/api/reload")).length,
    };
  }

  test.each([
    ["changed", many, true, ""],
    ["pruned", [3, 8], false, ""],
    ["all pruned", [], false, ""],
    ["changed and pruned beside a template", many.slice(0, 11), true, 'metadatas.site = "{{ .Envs.HOME }}"\n'],
  ])("are %s with one reload, and an undo gives back the same bytes", async (_name, kept, changed, preamble) => {
    const { agent, files, reloads } = await keptByHand(preamble);
    const [before, reloadsBefore] = [files(), reloads()];
    const file = { text: network(kept, changed), prune: true, confirm: true };
    const { changeId } = await agent.call("config_apply", file);
    expect(reloads()).toBe(reloadsBefore + 1);
    expect(await agent.call("config_apply", file)).toMatchObject({ applied: false });
    expect(files()[1].match(/# plain/g) ?? []).toHaveLength(kept.length);
    await agent.call("change_undo", { changeId, confirm: true });
    expect(files()).toEqual(before);
    expect(reloads()).toBe(reloadsBefore + 2);
  });

  test("go back when their lease ends", async () => {
    const { agent, files } = await keptByHand();
    const before = files();
    const text = network([...many, ...many.map((n) => n + many.length)], true);
    await agent.call("config_apply", { text, ttl: "3s", confirm: true });
    expect(files()).not.toEqual(before);
    await expect.poll(files, { timeout: 30_000 }).toEqual(before);
  });
});
