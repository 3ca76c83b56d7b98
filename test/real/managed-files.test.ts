import { execa } from "execa";
import { expect, test } from "vitest";
import { BIN, newInstance } from "../support/instance.js";

const canMount = !(await execa("unshare", ["--mount", "--map-root-user", "true"], { reject: false })).failed;

const FRPC = 'serverAddr = "127.0.0.1"\n';
const proxy = (name, localPort = 3000) => ({ name, type: "stcp", localPort, secretKey: "a-shared-key", confirm: true });

/** Runs a script in a mount namespace of its own. `add NAME` adds an frp proxy. */
async function inMountNamespace(instance, script: string) {
  const add = `add() { "$NODE" "$BIN" call frp_proxy_add '${JSON.stringify(proxy("@")).replace("@", `'"$1"'`)}'; }`;
  const env = { ...instance.env, NODE: process.execPath, BIN };
  const args = ["--mount", "--map-root-user", "sh", "-c", `${add}\n${script}`];
  return (await execa("unshare", args, { env, extendEnv: false, cwd: instance.dir, lines: true, reject: false }))
    .stdout;
}

test.skipIf(!canMount).each(["outside", "inside"])(
  "an edit from %s a bind mount of the single file is seen on the other side",
  async (side) => {
    const instance = newInstance({ frp: { config: `${side}/frpc.toml` } });
    instance.write("outside/frpc.toml", FRPC);
    instance.write("inside/frpc.toml", "");
    const [result, ...counts] = await inMountNamespace(
      instance,
      "mount --bind outside/frpc.toml inside/frpc.toml && add shared && grep -c '\"shared\"' inside/frpc.toml outside/frpc.toml",
    );
    expect(JSON.parse(result)).toMatchObject({ applied: true });
    expect(counts).toEqual(["inside/frpc.toml:1", "outside/frpc.toml:1"]);
  },
);

test.skipIf(!canMount)("a read-only mount is named by a write and by doctor", async () => {
  const instance = newInstance({ frp: { config: "frpc.toml" } });
  instance.write("frpc.toml", FRPC);
  const [result, doctor] = await inMountNamespace(
    instance,
    `mount --bind -o ro frpc.toml frpc.toml && { add refused; unshare --net "$NODE" "$BIN" call doctor; }`,
  );
  const message = `${instance.path("frpc.toml")} cannot be written: it is on a read-only file system or mount.`;
  expect(JSON.parse(result).error).toMatchObject({ code: "unavailable", message });
  expect(doctor).toContain(message);
});

test.skipIf(!canMount)("a file whose own disk is full keeps every byte", async () => {
  const instance = newInstance({ frp: { config: "small/frpc.toml" } });
  instance.write("original.toml", `${FRPC}#${"-".repeat(4096 - FRPC.length - 30)}\n`);
  const [result, compared] = await inMountNamespace(
    instance,
    `mkdir small && mount -t tmpfs -o size=4k tmpfs small && cp original.toml small/frpc.toml
     add late; cmp original.toml small/frpc.toml && echo same`,
  );
  expect(JSON.parse(result).error.message).toMatch(/frpc.toml cannot be written: .*no space left/);
  expect(compared).toBe("same");
});
