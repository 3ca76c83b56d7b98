import { expect } from "vitest";

// One history, which each earlier release plays and this one has to bring to its end.

export const INGRESS = "tunnel: home\ningress:\n  - service: http_status:404\n";

type Run = (...args: string[]) => Promise<{ stdout: string; stderr: string; exitCode?: number }>;

export async function makeHistory(run: Run, port: number) {
  const ok = async (...args: string[]) => expect(await run(...args), args.join(" ")).toMatchObject({ exitCode: 0 });
  const call = async (tool: string, args: object) => {
    const result = JSON.parse((await run("call", tool, JSON.stringify(args))).stdout);
    expect(JSON.stringify(result)).toMatch(/"changeId"/);
    return /c[\da-f]{12}/.exec(result.changeId ?? JSON.stringify(result))[0];
  };
  const publish = (name: string, ttl?: string) =>
    call("tunnel_route_add", {
      tunnel: "home",
      hostname: `${name}.example.com`,
      service: `http://localhost:${port}`,
      ttl,
      confirm: true,
    });
  await ok("init");
  await ok("proxy", "start");
  await call("add_service", { host: "kept.test", port });
  await ok("undo", await call("add_service", { host: "undone.test", port }), "--yes");
  await call("add_service", { host: "leased.test", port, ttl: "20h" });
  // Two leases on one object: this one ends first, and leaves the first one's route.
  await call("update_service", { host: "leased.test", timeout: "45s", ttl: "10h" });
  await ok("approve", await publish("leased", "15h"), "--yes");
  await publish("waiting");
  await ok("wrapper", "install", "--read-only");
  await ok("client", "add", "cursor");
  await ok("client", "add", "claude-code");
}

export const ENDINGS = {
  servicesAtFirst: ["kept.test", "leased.test"],
  hasLeases: true,
  servicesAfterLeases: ["kept.test"],
  publishedAfterLeases: ["waiting.example.com"],
  servicesAtLast: [],
  ingressAtLast: INGRESS,
  drift: 0,
};

/** Approves what waits, ends each lease and undoes the rest. `endLeases` may let them run out instead. */
export async function endEverything(instance, endLeases?: () => Promise<void>) {
  const ok = async (...args: string[]) => {
    const { code, stdout, stderr } = await instance.cli(...args);
    expect(code, `${args.join(" ")}\n${stdout}${stderr}`).toBe(0);
    return stdout;
  };
  const items = async (...args: string[]) => JSON.parse(await ok(...args, "--json")).items;
  const services = async () => (await items("call", "list_services")).map(({ host }) => host).toSorted();
  const servicesAtFirst = await services();
  const [waiting] = await items("approve");
  await ok("approve", waiting.changeId, "--yes");
  const hasLeases = (await items("lease", "list")).length > 0;
  await endLeases?.();
  for (let [lease] = await items("lease", "list"); lease; [lease] = await items("lease", "list"))
    await ok("lease", "end", lease.changeId, "--yes");
  const servicesAfterLeases = await services();
  const publishedAfterLeases = instance.read("config.yml").match(/\w+\.example\.com/g);
  const kept = instance.journal().find(({ args }) => args?.host === "kept.test");
  for (const { changeId } of [waiting, kept]) await ok("undo", changeId, "--yes");
  await ok("audit", "verify");
  return {
    servicesAtFirst,
    hasLeases,
    servicesAfterLeases,
    publishedAfterLeases,
    servicesAtLast: await services(),
    ingressAtLast: instance.read("config.yml"),
    drift: (await items("call", "drift_list")).length,
  };
}
