import fc from "fast-check";
import { expect, test } from "vitest";
import { runAsPerson } from "../../src/cli/person.js";
import { Runtime } from "../../src/server/runtime.js";
import { parseFrpText } from "../fakes/frp-config.js";
import { TestInstance } from "../support/instance.js";

// Each style writes the same data: transport.useEncryption = true, and metadatas.说明 = "网站".
const TOML_STYLES = [
  'transport.useEncryption = true\nmetadatas."说明" = "网站"\n',
  "transport = { useEncryption = true }\nmetadatas = { '说明' = '网站' }\n",
  '[proxies.transport]\nuseEncryption = true\n\n  [proxies.metadatas]\n  "说明" = """网站"""\n',
];
const YAML_STYLES = [
  "  transport:\n    useEncryption: true\n  metadatas:\n    说明: 网站\n",
  "  transport: { useEncryption: true }\n  metadatas: { 说明: '网站' }\n",
];

const WRITERS = {
  "frpc.toml": (styles: number[]) =>
    `# 顶部 top\nserverAddr = "frp.example.com"\n${styles.map((style, at) => `\n# above p${at} 注释\n[[proxies]]\nname = "p${at}" # beside p${at}\ntype = 'tcp'\nlocalPort = 4000\n${TOML_STYLES[style % 3]}`).join("")}`,
  "frpc.yaml": (styles: number[]) =>
    `# 顶部 top\nserverAddr: frp.example.com\nproxies:\n${styles.map((style, at) => `# above p${at} 注释\n- name: p${at} # beside p${at}\n  type: tcp\n  localPort: 4000\n${YAML_STYLES[style % 2]}`).join("")}`,
};

const words = fc.oneof(
  fc.constantFrom("{{ .Envs.HOME }}", '"""', "# 不是注释", "a\r\nb", "\\", "on"),
  fc.string({ unit: "grapheme", maxLength: 6 }),
);
const edit = fc.record({
  verb: fc.constantFrom("add", "remove", "move", "note", "strip", "toggle"),
  slot: fc.nat(4),
  port: fc.integer({ min: 4001, max: 4999 }),
  note: words,
});

/** Makes one edit, in the file through the tools and in the model by hand. */
async function apply(call, model: Map<string, any>, { verb, slot, port, note }) {
  const name = `p${slot}`;
  const entry = model.get(name);
  if (!entry) {
    model.set(name, { name, type: "tcp", localPort: port, metadatas: { note } });
    await call("frp_proxy_add", model.get(name));
  } else if (verb === "remove") {
    model.delete(name);
    await call("frp_proxy_remove", { name });
  } else if (verb === "toggle") {
    await call("frp_proxy_disable", { name });
    await call("frp_proxy_enable", { name });
  } else if (verb === "strip") {
    delete entry.transport;
    await call("frp_proxy_update", { name, patch: { transport: null } });
  } else if (verb === "note") {
    entry.metadatas.note = note;
    await call("frp_proxy_update", { name, patch: { metadatas: { note } } });
  } else {
    Object.assign(entry, { localPort: port, transport: { ...entry.transport, useCompression: true } });
    await call("frp_proxy_update", { name, patch: { localPort: port, transport: { useCompression: true } } });
  }
}

test.each(Object.keys(WRITERS))(
  "random edits of %s give the intended data and keep the other entries' comments",
  async (file) => {
    const styles = fc.array(fc.nat(5), { minLength: 1, maxLength: 4 });
    const property = fc.asyncProperty(
      styles,
      fc.boolean(),
      fc.array(edit, { minLength: 1, maxLength: 6 }),
      async (chosen, crlf, edits) => {
        const instance = new TestInstance({ frp: { config: file } });
        try {
          instance.write(file, WRITERS[file](chosen).replaceAll("\n", crlf ? "\r\n" : "\n"));
          const runtime = new Runtime(instance.dir, instance.env);
          const call = (tool, args) => runAsPerson(runtime, tool, { ...args, confirm: true });
          const model = new Map<string, any>(
            parseFrpText(instance.read(file), file).proxies.map((entry) => [entry.name, entry]),
          );
          const commented = new Set(model.keys());
          for (const each of edits) {
            await apply(call, model, each);
            if (!model.has(`p${each.slot}`)) commented.delete(`p${each.slot}`);
            const text = instance.read(file);
            const { proxies, ...top } = parseFrpText(text, file);
            expect([top, proxies ?? []]).toEqual([{ serverAddr: "frp.example.com" }, [...model.values()]]);
            const comments = [
              "# 顶部 top",
              ...[...commented].flatMap((name) => [`# above ${name} 注释`, `# beside ${name}`]),
            ];
            expect(comments.filter((comment) => !text.includes(comment))).toEqual([]);
            expect(text).not.toMatch(crlf ? /(?<!\r)\n/ : /\r/);
          }
        } finally {
          await instance.remove();
        }
      },
    );
    await fc.assert(property, { seed: 4, numRuns: 25 });
  },
);
