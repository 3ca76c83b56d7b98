import { expect, test } from "vitest";
import { risk, worstRisk } from "../../src/changes/risk.js";
import { tcpProxy, withFiles } from "../tools/frp/setup.js";

test("the approver's worst risk is the public port, whatever the removed proxy is called", async () => {
  const files = { "frpc.toml": `serverAddr = "203.0.113.9"\n${tcpProxy("lockout", 3001, 6001)}` };
  const { instance, agent } = await withFiles(files, { guard: { approval: "human" } });
  const changes = [
    { tool: "frp_proxy_remove", args: { name: "lockout" } },
    { tool: "frp_proxy_add", args: { name: "web", type: "tcp", localPort: 3000, remotePort: 6002 } },
  ];
  const { changeId } = await agent.error("change_batch", { changes, confirm: true });
  const { risks } = JSON.parse(instance.read(`state/approvals/${changeId}.json`)).change;
  expect(risks.map(({ code }) => code)).toEqual(expect.arrayContaining(["deletes", "opens_public"]));
  expect(worstRisk(risks)).toMatchObject({ code: "opens_public", row: { entry: "tcp://203.0.113.9:6002" } });
  expect(risks.find(({ code }) => code === "deletes").object).toMatchObject({ kind: "frp.entry" });
});

test("risks rank the same when their texts are nonsense, or each other's", () => {
  const codes = ["deletes", "outage", "sensitive_target", "opens_public"];
  const texts = ["Port 5432 is usually PostgreSQL.", "It publishes a lockout.", "zzz", "It deletes it."];
  for (const shift of texts.keys()) {
    const risks = codes.map((code, at) => risk(code, texts[(at + shift) % texts.length]));
    expect(worstRisk(risks).code).toBe("sensitive_target");
    expect(worstRisk(risks.toSpliced(2, 1)).code).toBe("opens_public");
  }
});
