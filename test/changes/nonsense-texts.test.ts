// Decisions use data, never sentences. So a netwright whose risks and warnings say nonsense decides as the real one does.

import { stringify as toToml } from "smol-toml";
import { expect, onTestFinished, test } from "vitest";
import { stringify } from "yaml";
import { worstRisk } from "../../src/changes/risk.js";
import { http, PASSWORD, tcp, WEB } from "../exposure/setup.js";
import { connect } from "../support/agent.js";
import { editedBuild } from "../support/edited-build.js";
import { TestInstance } from "../support/instance.js";

const NONSENSE = "It deletes a lockout, publishes port 5432 and inherits the lease of nothing.";

const NonsenseInstance = editedBuild({
  "src/changes/risk.ts": (source) =>
    source
      .replace("return { code, text, row:", `return { code, text: "${NONSENSE}", row:`)
      .replace(
        '{ code: "note", text: given } : given',
        `{ code: "note", text: "${NONSENSE}" } : { ...given, text: "${NONSENSE}" }`,
      ),
});

const guard = {
  approval: "human",
  autoApprove: [{ audience: "internet", ports: [WEB], requireProtection: true, maxTtl: "2h" }],
  rules: [
    { audience: "internet", sensitive: "database", deny: true },
    { audience: "internet", entry: "*.staff.example.com", requireProtection: true },
  ],
};
const proxies = [
  tcp("db", 5432, 6000),
  tcp("lockout", WEB, 6001),
  http("wiki", "wiki.staff.example.com", WEB, PASSWORD),
];
const add = (args) => ({ tool: "frp_proxy_add", args });
const WRITES = [
  add({ ...http("covered", "a.example.com", WEB, PASSWORD), ttl: "1h" }),
  add(http("lasting", "b.example.com", WEB, PASSWORD)),
  add(tcp("cache", 6379, 6002)),
  add(tcp("docker", 2375, 6003)),
  { tool: "frp_proxy_update", args: { name: "wiki", patch: { httpUser: null, httpPassword: null } } },
  { tool: "frp_proxy_update", args: { name: "covered", patch: { httpUser: null, httpPassword: null } } },
  {
    tool: "change_batch",
    args: { changes: [{ tool: "frp_proxy_remove", args: { name: "lockout" } }, add(tcp("web", WEB, 6004))] },
  },
];

async function decisionsOf(Instance: typeof TestInstance) {
  const instance = new Instance(stringify({ guard, frp: {} }));
  onTestFinished(() => instance.remove());
  instance.write("frpc.toml", toToml({ serverAddr: "frp.example.com", proxies }));
  const agent = await connect(instance);
  const outcomes = [];
  const texts = [];
  for (const { tool, args } of WRITES) {
    const { error } = await agent.attempt(tool, { ...args, confirm: true });
    const waits = error?.code === "approval_pending";
    const risks = waits ? JSON.parse(instance.read(`state/approvals/${error.changeId}.json`)).change.risks : [];
    outcomes.push(waits ? `waits for ${worstRisk(risks).code}` : (error?.code ?? "applied"));
    texts.push(...risks.map(({ text }) => text));
  }
  const { findings } = await agent.call("exposure_map", { eachFinding: true });
  return { outcomes, findings: findings.map(({ severity, code, entry }) => `${severity} ${code} ${entry}`), texts };
}

test("ranking, rules, standing approvals and findings are the same when every risk's text is nonsense", async () => {
  const { texts, ...real } = await decisionsOf(TestInstance);
  expect(real.outcomes).toEqual([
    "applied",
    "waits for opens_public",
    "denied",
    "waits for sensitive_target",
    "denied",
    "waits for protection_lost",
    "waits for opens_public",
  ]);
  expect(real.findings).toContain("high open_database tcp://frp.example.com:6000");
  expect(await decisionsOf(NonsenseInstance)).toEqual({
    ...real,
    texts: expect.toSatisfy((own) => new Set(own).size === 1 && own[0] === NONSENSE),
  });
  expect(texts).not.toContain(NONSENSE);
});
