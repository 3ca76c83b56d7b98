import { readFileSync } from "node:fs";
import { basename } from "node:path";
import { expect, test } from "vitest";
import { parseFrpText } from "../fakes/frp-config.js";
import { freePort } from "../support/network.js";
import { referencePath } from "../support/reference.js";
import { withFiles } from "../tools/frp/setup.js";

async function open(file: string) {
  const text = readFileSync(referencePath("corpus/frp", file), "utf8");
  // The files name a fixed admin port, which may be someone's real frpc.
  const frp = { admin: { url: `http://127.0.0.1:${await freePort()}` } };
  return { text, ...(await withFiles({ [basename(file)]: text }, { frp })) };
}

const list = async (agent) => (await agent.call("frp_proxy_list", { limit: 100 })).items;

test.each(["frpc.toml", "frpc_full_example.toml"])(
  "%s lists correctly, and undo gives back its bytes",
  async (file) => {
    const { agent, instance, text } = await open(file);
    const { proxies, visitors = [] } = parseFrpText(text, file);
    const rows = await list(agent);
    expect(rows).toMatchObject([...proxies, ...visitors].map(({ name, type }) => ({ name, type, enabled: true })));
    for (const [index, { localIP, localPort }] of proxies.entries()) {
      if (localPort) expect(rows[index].target).toBe(`${localIP}:${localPort}`);
    }
    const writes = [
      ["frp_proxy_add", { name: "fresh", type: "tcp", localPort: 4000, remotePort: 14_000 }],
      ...rows.map(({ name }) => ["frp_proxy_remove", { name }]),
    ];
    for (const [tool, args] of writes) {
      const { changeId } = await agent.call(tool, { ...args, confirm: true });
      await agent.call("change_undo", { changeId, confirm: true });
      expect(instance.read(file), args.name).toBe(text);
    }
    for (const secret of ["12345678", "abcdefg", "your-secret-key"])
      expect(agent.seen + instance.read("state/audit.jsonl")).not.toContain(secret);
  },
);

test("the legacy client file lists its ranges, and the same after migration", async () => {
  const { agent, instance, text } = await open("legacy/frpc_legacy_full.ini");
  const rows = await list(agent);
  const plain = [...text.matchAll(/^\[(?!common|range:)(.*)\]/gm)].map(([, name]) => name);
  const ranges = Object.entries({ tcp_port: 17, udp_port: 11 }).flatMap(([name, length]) =>
    Array.from({ length }, (_, index) => `${name}_${index}`),
  );
  expect(rows.map(({ name }) => name).toSorted()).toEqual([...plain, ...ranges].toSorted());
  expect(rows.find(({ name }) => name === "tcp_port_11").target).toBe("127.0.0.1:6022");
  expect((await instance.cli("frp", "migrate")).stdout).not.toContain("Warning");
  expect(await list(agent)).toEqual(rows.map(({ readOnly: _readOnly, ...row }) => row));
});

test.each([
  ["frpc.toml", []],
  ["frps.toml", []],
  ["frps_full_example.toml", []],
  ["legacy/frps_legacy_full.ini", []],
  // Two plugin examples of each share a domain, which frps would refuse.
  ["frpc_full_example.toml", ["https name test.yourdomain.com is taken"]],
  ["legacy/frpc_legacy_full.ini", ["https name test.yourdomain.com is taken"]],
])("%s has no error but %j", async (file, errors) => {
  const { agent, instance } = await open(file);
  const expected = errors.map((error) => expect.stringContaining(error));
  expect((await agent.call("frp_validate")).errors).toEqual(expected);
  if (!file.endsWith(".ini")) return;
  expect(await instance.cli("frp", "migrate")).toMatchObject({
    code: 0,
    stdout: expect.not.stringContaining("Warning"),
  });
  expect((await agent.call("frp_validate")).errors).toEqual(expected);
});
