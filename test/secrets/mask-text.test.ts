import fc from "fast-check";
import { expect, test } from "vitest";
import { LogMask } from "../../src/gateway/log-masking.js";
import { maskText } from "../../src/secrets/mask-text.js";
import { maskSecrets } from "../../src/secrets/mask.js";
import { connect } from "../support/agent.js";
import { fuzzRuns } from "../support/fuzz.js";
import { newInstance } from "../support/instance.js";

const RANDOM = "q7Zk2LmN9xWv4TbY8cRd1FgH";
const HEX = "9f86d081884c7d659a2feaa0c55ad015";
const UUID = "550e8400-e29b-41d4-a716-446655440000";
const JWT = `eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.${RANDOM}`;
const forLogs = (text) => new LogMask([]).text(text);

const SECRETS = [
  [`/?t=${JWT}&page=2`, "/?t=eyJ****&page=2"],
  [`/files/${JWT}/a.pdf`, "/files/eyJ****/a.pdf"],
  [`Bearer ${RANDOM}`, "Bearer ****"],
  [`/join/${RANDOM}`, "/join/****"],
  [`https://app.example.com/u/${HEX}/password/reset`, "https://app.example.com/u/****/password/reset"],
  [`/?t=${RANDOM}&do=confirm`, "/?t=****&do=confirm"],
  [`Digest username="ann", uri="/", response="${HEX}"`, 'Digest username="ann", uri="/", response="****"'],
  ["Bearer short", "Bearer ****"],
  [`it sent Bearer ${RANDOM} twice`, "it sent Bearer **** twice"],
  [`/?h=Bearer+${RANDOM}`, "/?h=Bearer+****"],
  [`/?h=Bearer%20${RANDOM}`, "/?h=****"],
  ["Basic bWU6aHVudGVyMg==", "Basic ****"],
  [`SSWS ${RANDOM}`, "SSWS ****"],
  [`/?q=ghp_${RANDOM}`, "/?q=ghp_****"],
  [`/v1/sk_live_${RANDOM}/x`, "/v1/sk_live_****/x"],
  [`use sk-${RANDOM} here`, "use sk-**** here"],
  [`xoxb-1234-5678-${RANDOM}`, "xoxb-****"],
  ...["ATATT3", "sq0atp-", "PMAK-", "gsk_", "xai-", "dp.pt."].map((start) => [start + RANDOM, `${start}****`]),
  [`/?q=dapi${HEX}`, "/?q=dapi****"],
  ["/?mnemonic=one+two&commonKey=a&addonKey=b", "/?mnemonic=****&commonKey=****&addonKey=****"],
  ["/?adhocKey=a", "/?adhocKey=****"],
  ["id AKIAIOSFODNN7EXAMPLE", "id AKIA****"],
  [`-----BEGIN EC PRIVATE KEY-----\n${RANDOM}\n-----END`, "-----BEGIN EC PRIVATE KEY-----****-----END"],
  [`/services/T0000ABC/B0000DEF/${RANDOM}`, "/services/T0000ABC/B0000DEF/****"],
  [`/bot123456789:AAE${RANDOM}_a-bcdef/getMe`, "/bot123456789:****/getMe"],
  [`/api/webhooks/112233445566778899/${RANDOM}`, "/api/webhooks/112233445566778899/****"],
  [`https://hooks.example.com/in/${HEX}`, "https://hooks.example.com/in/****"],
  [`https://a.test/reset/MQ/bx7k2a-${HEX}/`, "https://a.test/reset/MQ/****/"],
  [`/users/${UUID}/resetPassword/${UUID}`, `/users/${UUID}/resetPassword/****`],
  [`/forgotpassword/${RANDOM}`, "/forgotpassword/****"],
  [`/invitations/${RANDOM}/accept`, "/invitations/****/accept"],
  [`/password-reset?k=${HEX}&lang=en`, "/password-reset?k=****&lang=en"],
  ["/?oobCode=a1&resetCode=b2&totp=123456&userPin=1", "/?oobCode=****&resetCode=****&totp=****&userPin=****"],
  ['/?variables={"id":7,"password":"a b"}', '/?variables={"id":7,"password":"****"}'],
  ["/?variables=%7B%22id%22%3A7%2C%22password%22%3A%22x%22%7D", '/?variables={"id":7,"password":"****"}'],
  ['{"a":"{\\"apiKey\\":\\"x\\\\\\"y\\",\\"b\\":1}"}', '{"a":"{\\"apiKey\\":\\"****\\",\\"b\\":1}"}'],
  ['{"credentials": {"u": "}", "p": [1]}, "n": 1}', '{"credentials": "****", "n": 1}'],
  ['{"next":"/a?token=b","password":"cut off', '{"next":"/a?token=****","password":"****'],
  [
    '[{"name": "password", "value": "x"}, {"name": "city", "value": "Oslo"}]',
    '[{"name": "password", "value": "****"}, {"name": "city", "value": "Oslo"}]',
  ],
  ["GET /up?token=abc failed", "GET /up?token=**** failed"],
];

test.each(SECRETS)("%s is masked as %s", (text, shown) => {
  expect(maskText(text)).toBe(shown);
  expect(forLogs(text)).toBe(shown);
  expect(maskText(shown)).toBe(shown);
});

test.each([
  `/users/${UUID}/orders/507f1f77bcf86cd799439011`,
  `/commit/${HEX}${HEX}`,
  "/assets/index-BxK3j9aQ2mZ1pL0w.js",
  `/assets/hooks/useCart-${RANDOM}.js?v=${HEX}`,
  `/presets/${HEX}`,
  `/webhooks/stripe?request_id=${UUID}`,
  "/webhooks/order-created-v2?since=2024-01-02",
  "/docs/password-reset/how-to-choose-a-good-one",
  "/invite/acceptInvitationFromTeam",
  `http://hook.test:8080/items/${UUID}`,
  "/sk-slovakia-travel-guide-for-families",
  "/?countryCode=DE&status_code=404&sortKey=name&author=me&keyword=x",
  "/?monkey=1&turkey=roast&iceHockey=yes",
  "/blog/xai-explained-for-people-in-a-hurry",
  "/?cursor=eyJpZCI6MTIzNDU2fQ==",
  "/search?q=caf%C3%A9%20au%20lait",
  "text/html;q=0.9,image/avif,*/*;q=0.8,application/signed-exchange;v=b3;q=0.7",
  "Bearer token",
  "Basic authentication needs a bearer token, and the token read-only-2024 lacks a scope.",
  `vault:kv/webhooks/shop-${HEX}#value`,
  '{"secret": "file:secrets/hook", "token": "${TOKEN}"}',
  "/up?token={{ .Envs.TOKEN }}",
])("%s stays", (text) => {
  expect(maskText(text)).toBe(text);
  expect(forLogs(text)).toBe(text);
});

test.each([
  ['/?query=mutation{login(user:"ann",password:"x")}', '/?query=mutation{login(user:"ann",password:"****")}'],
  ["/?query=mutation%7Blogin(password%3A+%22x%22)%7D", "/?query=****"],
  ["/?repo=https%3A%2F%2Fsecret%40git.test%2Fa", "/?repo=****"],
  ['/?filter={"sessionId":5,"pin":1234}', '/?filter={"sessionId":"****","pin":"****"}'],
])("in a request, %s is masked as %s", (text, shown) => {
  expect(forLogs(text)).toBe(shown);
});

test("a policy's own names stay in a result", () => {
  const policy = '{"tagOwners": {"tag:secret": ["a@"]}, "hosts": {"auth": "100.64.0.1"}}';
  expect(maskText(policy)).toBe(policy);
});

test("a header's value in a configuration is masked by the header's name", () => {
  const requestHeaders = { set: { "X-Auth": "a", Session: "b", "X-From": "frp" } };
  const httpHeaders = [
    { name: "Shop-Key", value: "c" },
    { name: "Accept", value: "*/*" },
  ];
  expect(maskSecrets({ requestHeaders, healthCheck: { httpHeaders }, auth: { method: "token" } })).toEqual({
    requestHeaders: { set: { "X-Auth": "****", Session: "****", "X-From": "frp" } },
    healthCheck: { httpHeaders: [{ name: "Shop-Key", value: "****" }, httpHeaders[1]] },
    auth: { method: "token" },
  });
});

test("a secret is masked wherever it stands in a request's URL", () => {
  const part = fc.string({ unit: fc.constantFrom(..."a/ b=1& %20 ? ; = / & %2F x.js".split(" ")) });
  const secret = fc.constantFrom(JWT, `ghp_${RANDOM}`, `reset/${RANDOM}`, `{"password":"${RANDOM}"}`);
  fc.assert(
    fc.property(part, secret, fc.nat(2), part, (before, text, encodings, after) => {
      const encoded = Array.from({ length: encodings }).reduce((value) => encodeURIComponent(value), text);
      expect(forLogs(`/${before}&x=/${encoded}&${after}`)).not.toContain(RANDOM.slice(4, -3));
    }),
    fuzzRuns(500),
  );
});

test("a header's value and a token in a health check reach no result and no journal record", async () => {
  const instance = newInstance({ frp: { config: "frpc.toml" } });
  instance.write("frpc.toml", 'serverAddr = "frp.example.com"\n');
  const agent = await connect(instance);
  const web = { name: "web", type: "http", localPort: 3000, customDomains: ["web.example.com"] };
  await agent.call("frp_proxy_add", { ...web, confirm: true });
  const patch = {
    requestHeaders: { set: { "X-Auth": "CANARY-1", "X-Upstream": `Bearer CANARY-${RANDOM}` } },
    healthCheck: { type: "http", path: "/up?token=CANARY-2" },
  };
  const { changeId } = await agent.call("frp_proxy_update", { name: "web", patch, confirm: true });
  expect(JSON.stringify(await agent.call("frp_proxy_get", { name: "web" }))).toContain("/up?token=****");
  await agent.call("audit_get", { changeId });
  await agent.call("exposure_map");
  expect(instance.read("frpc.toml").match(/CANARY/g)).toHaveLength(3);
  await agent.call("change_undo", { changeId, confirm: true });
  expect(agent.seen + instance.read("state/audit.jsonl")).not.toContain("CANARY");
});

test("a diagnostic spells out the characters that steer a terminal", async () => {
  const { stderr } = await newInstance().cli("plan", "a\u202eb\u001b[2J.yaml");
  expect(stderr).toContain("a\\u202eb\\u001b[2J.yaml does not exist");
});
