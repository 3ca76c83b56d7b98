import { statSync, utimesSync } from "node:fs";
import { expect, test } from "vitest";
import { readOnce, withSameReads } from "../../src/instance/same-reads.js";
import { connect } from "../support/agent.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";

const port = await heldPort();
const times = (count, item) => Array.from({ length: count }, (_, index) => item(index));

/** Both files are large enough for their parses to be kept. */
async function largeNetwork() {
  const instance = newInstance({ frp: {}, tunnels: { home: { provider: "cloudflared", config: "config.yml" } } });
  const proxy = (n) => `\n[[proxies]]\nname = "p${n}"\ntype = "tcp"\nlocalPort = ${port}\nremotePort = ${20_000 + n}\n`;
  const rule = (n) => `  - hostname: t${n}.example.com\n    service: http://localhost:${port}\n`;
  instance.write("frpc.toml", `serverAddr = "frp.example.com"\n${times(300, proxy).join("")}`);
  instance.write("config.yml", `ingress:\n${times(300, rule).join("")}  - service: http_status:404\n`);
  return { instance, agent: await connect(instance) };
}

test("a hand edit is seen at the next call, though it keeps the file's size and time", async () => {
  const { instance, agent } = await largeNetwork();
  const edit = (file, from, to) => {
    const { atime, mtime } = statSync(instance.path(file));
    instance.write(file, instance.read(file).replace(from, to));
    utimesSync(instance.path(file), atime, mtime);
  };
  const addProxy = (name, remotePort) =>
    agent.attempt("frp_proxy_add", { name, type: "tcp", localPort: port, remotePort, confirm: true });
  const addRoute = (hostname, service = `http://localhost:${port}`) =>
    agent.attempt("tunnel_route_add", { tunnel: "home", hostname, service, confirm: true });
  expect([await addProxy("a", 30_000), await addRoute("a.example.com")]).toMatchObject(
    times(2, () => ({ applied: true })),
  );

  edit("frpc.toml", "20007", "30007");
  edit("config.yml", "t7.example.com", "u7.example.com");
  expect((await addProxy("b", 30_007)).error.message).toContain('taken by the proxy "p7"');
  expect((await addRoute("u7.example.com", `http://127.0.0.1:${port}`)).error.code).toBe("conflict");
  expect((await addProxy("b", 20_007)).exposure.opened).toMatchObject([{ entry: "tcp://frp.example.com:20007" }]);
  expect((await addRoute("t7.example.com")).exposure.opened).toMatchObject([{ entry: "https://t7.example.com" }]);
  expect(instance.read("frpc.toml")).toContain("30007");
  expect(instance.read("config.yml")).toContain("u7.example.com");

  // A later page has its rows' changes too.
  const { items } = await agent.call("exposure_map", { system: "frp", cursor: "290" });
  expect(items.filter(({ changeId }) => changeId)).toHaveLength(2);
});

test("a proxy whose host names times locations pass the limit is refused", async () => {
  const { agent } = await largeNetwork();
  const customDomains = times(300, (n) => `h${n}.example.com`);
  const proxy = { name: "wide", type: "http", localPort: port, customDomains, dryRun: true };
  expect(await agent.error("frp_proxy_add", { ...proxy, locations: times(300, (n) => `/l${n}`) })).toMatchObject({
    code: "too_large",
    message: expect.stringContaining("90000 routes; the limit is 2000"),
  });
  expect(await agent.call("frp_proxy_add", { ...proxy, locations: ["/a", "/b"] })).toMatchObject({ applied: false });
});

test("reads are shared within one plan, and with nothing beside or after it", async () => {
  let reads = 0;
  const read = () => readOnce("counter", async () => ++reads);
  let resume;
  let late = Promise.resolve(0);
  const paused = new Promise((resolve) => (resume = resolve));
  const plan = withSameReads(async () => {
    const first = await read();
    await paused;
    late = new Promise(setImmediate).then(read);
    return [first, await read()];
  });
  expect(await read()).toBe(2);
  resume();
  expect(await plan).toEqual([1, 1]);
  expect(await late).toBe(3);
});
