import { expect, test } from "vitest";
import { newBackend, startConsole } from "./support.js";

test("only the owner reads a password that netwright made: in a paired browser, or with secret show", async () => {
  const { instance, pair, connectAgent, withToken, stranger } = await startConsole({ frp: {}, guard: {} });
  instance.write("frpc.toml", "");
  const [person, agent] = [await pair(), await connectAgent()];
  const proxy = { name: "web", type: "http", localPort: await newBackend(), subdomain: "web", httpUser: "ann" };
  const { changeId, httpPasswordReference: reference } = await agent.call("frp_proxy_add", {
    ...proxy,
    generatePassword: true,
    confirm: true,
  });
  const value = /httpPassword = "(.*)"/.exec(instance.read("frpc.toml"))[1];

  expect((await person("show-secrets", { changeId })).json).toEqual({ items: [{ reference, value }] });
  expect(await instance.cli("secret", "show", reference)).toMatchObject({ code: 0, stdout: `${value}\n` });
  const refused = [await withToken()("show-secrets", { changeId }), await stranger("show-secrets", { changeId })];
  expect(refused.map(({ status }) => status)).toEqual([403, 401]);
  const shown = (await person(`change?changeId=${changeId}`)).text + agent.seen + instance.read("state/audit.jsonl");
  expect(shown).not.toContain(value);

  for (const other of ["file:frpc.toml", "file:secrets/../frpc.toml", "${HOME}", "file:secrets/gone-00000000"])
    expect(await instance.cli("secret", "show", other), other).toMatchObject({ code: 1, stdout: "" });

  const caveat = async () => (await person("show-secrets", { changeId })).json.items[0].caveat;
  await agent.call("frp_proxy_update", { name: "web", patch: { subdomain: "www" }, confirm: true });
  expect(await caveat()).toBeUndefined();
  await agent.call("frp_proxy_update", { name: "web", generatePassword: true, confirm: true });
  expect(await caveat()).toBe("replaced");
  await agent.call("frp_proxy_remove", { name: "web", confirm: true });
  expect(await caveat()).toBe("removed");
});
