import { randomUUID } from "node:crypto";
import { readFileSync, rmSync } from "node:fs";
import { basename } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { SAMPLE_POLICY, startTailscale } from "../../fakes/tailscale.js";
import type { Agent } from "../../support/agent.js";
import { instance, prepareSamples, type Sample, SAMPLES, WORDS } from "../../toughness/sample-files.js";

const crlf = (text: string) => text.replaceAll("\n", "\r\n");
const utf16 = (text: string) => Buffer.from(text, "utf16le");
const SAVINGS = {
  "with CRLF": (text) => Buffer.from(crlf(text)),
  "with a BOM": (text) => Buffer.from(`\ufeff${text}`),
  "in UTF-16LE with a BOM and CRLF": (text) => utf16(`\ufeff${crlf(text)}`),
  "in UTF-16BE with a BOM": (text) => utf16(`\ufeff${text}`).swap16(),
  "in UTF-16LE without a BOM": utf16,
};
const inWindows1252 = (text: string) =>
  Buffer.from(text.includes(WORDS) ? text.replaceAll(WORDS, "réseau") : `${text}é\n`, "latin1");

let agent: Agent;
beforeAll(async () => void (agent = await prepareSamples()));
afterAll(() => instance.remove());

const outcomeOf = async (work?: () => Promise<unknown>) => JSON.stringify(await work?.().catch(String)) ?? "";

/** Saves the sample, has the product read and edit it, and takes it away again. */
async function use({ file, text, settings, read, edit, foreign }: Sample, save: (text: string) => Buffer) {
  const saved = save(await text());
  // New settings also end every session and client that was made with the earlier file.
  instance.configure({ name: randomUUID(), guard: {}, ...settings?.() });
  instance.write(file, saved, 0o600);
  const [result, told, edited] = [await outcomeOf(read), await outcomeOf(foreign?.told), await outcomeOf(edit)];
  const bytes = readFileSync(instance.path(file));
  rmSync(instance.path(file));
  return { result, told, edited, saved, bytes };
}

test.for(SAMPLES)("$file gives the same result however it was saved, or the cause", async (sample) => {
  const { file, shows, edit, foreign, refuses } = sample;
  const plain = await use(sample, (text) => Buffer.from(text));
  expect(plain.result).toContain(shows);
  expect(plain.bytes.equals(plain.saved), plain.edited).toBe(!edit);
  expect(plain.told).not.toContain("byte-order mark");

  for (const [saving, save] of Object.entries(SAVINGS)) {
    const { result, told, bytes } = await use(sample, save);
    if (refuses?.test(saving)) expect.soft(result, saving).toContain(`${file} is not UTF-8`);
    else expect.soft(result, saving).toBe(plain.result);
    if (edit) expect.soft(bytes, saving).toEqual(save(plain.bytes.toString()));
    if (foreign) expect.soft(told.includes("byte-order mark"), `${saving}: ${told}`).toBe(foreign.savings.test(saving));
  }

  const legacy = await use(sample, inWindows1252);
  // frpc reads an INI file whatever its bytes, and Go turns each one that is not UTF-8 into U+FFFD.
  if (file === "frpc.ini") expect(legacy.result).toContain("r\ufffdseau");
  else expect(legacy.result + legacy.edited).toMatch(new RegExp(`${basename(file)}(:\\d+:| has).* not UTF-8`));
  expect(legacy.bytes).toEqual(legacy.saved);
});

test("a policy gets the same verdict with a BOM and CRLF, as text pasted from a file has them", async () => {
  const tailscale = await startTailscale();
  instance.beforeRemoval(tailscale.close);
  instance.configure({ guard: {}, tailscale: { apiUrl: tailscale.url, apiKey: tailscale.apiKey } });
  const policy = `// ${WORDS}\n${SAMPLE_POLICY.replace('["group:eng"]', '["group:missing"]')}`;
  const plain = await agent.call("tailscale_acl_lint", { policy });
  expect(plain.errors).toMatchObject([{ line: 20 }]);
  expect(await agent.call("tailscale_acl_lint", { policy: `\ufeff${crlf(policy)}` })).toEqual(plain);
});

test.each([
  ["name:\u00a0edge\nversion: 1\n", "no-break space"],
  ['version: "1"\n', "without quotes"],
  ["name:\n", "expected text"],
])("the error for the settings %j names the cause", async (text, cause) => {
  instance.configure(text);
  expect((await agent.error("server_info")).message).toContain(cause);
});
