import { expect, test } from "vitest";
import { looseningsOf } from "../../src/changes/guard/loosening.js";

const rules = (...list) => ({ rules: list });
const internet = { audience: "internet" };

test.each([
  [{ readOnly: true }, {}],
  [{ approval: "human" }, { approval: "agent" }],
  [{ elicitation: false }, {}],
  [{}, { revealSecrets: true }],
  [{ denyTools: ["frp_*"] }, { denyTools: ["frp_proxy_add"] }],
  [{ allowTools: ["frp_proxy_*"] }, { allowTools: ["frp_*"] }],
  [{ allowTools: [] }, {}],
  [{ allowHosts: ["A.example.com"] }, { allowHosts: ["*.EXAMPLE.com"] }],
  [{ allowTargets: ["10.0.1.0/24"] }, { allowTargets: ["10.0.0.0/8"] }],
  [{ allowTargets: ["10.0.1.5:443"] }, { allowTargets: ["10.0.1.0/24"] }],
  [{ allowTargets: ["nas:80-90"] }, { allowTargets: ["nas"] }],
  [{ allowTargets: ["*"] }, { allowTargets: ["*", "unix:/run/a.sock"] }],
  [{ allowTargets: ["localhost"] }, { allowTargets: ["localhost", "localhost:7400"] }],
  [undefined, { allowFeatures: ["frp.socks5"] }],
  [{ allowSecrets: ["${A}"] }, { allowSecrets: ["${A}", "vault:*"] }],
  [{ revertUnlessKept: "5m" }, { revertUnlessKept: "1h" }],
  [{ revertUnlessKept: "5m" }, {}],
  [rules({ ...internet, deny: true }), {}],
  [rules({ ...internet, deny: true }), rules({ ...internet, requireProtection: true })],
  [rules({ ...internet, deny: true }), rules({ ...internet, except: "https://a*", deny: true })],
  [rules({ deny: true }), rules({ system: "frp", deny: true })],
  [rules({ ports: "1-1024", deny: true }), rules({ ports: [22, 80], deny: true })],
  [rules({ maxTtl: "8h" }), rules({ maxTtl: "1d" })],
  [rules({ entry: "tcp://*:2222", keepOpen: true }), rules()],
])("%j to %j loosens, and the way back does not", (tight, loose) => {
  expect(looseningsOf(tight, loose)).toHaveLength(1);
  expect(looseningsOf(loose, tight)).toEqual([]);
});

test("a new order, a default spelt out and another unit loosen nothing", () => {
  const [a, b] = [{ maxTtl: "1h" }, { ports: 22, deny: true }];
  const reworded = { readOnly: false, ...rules({ ports: ["22"], deny: true }, { maxTtl: "60m" }) };
  expect(looseningsOf(rules(a, b), reworded)).toEqual([]);
});
