import { networkOfFiles } from "../../exposure/setup.js";
import { startDocker } from "../../fakes/docker.js";
import { FakeProc } from "../../fakes/proc.js";

export const rule = (hostname: string, target: string, scheme = "http") => ({
  hostname,
  service: `${scheme}://${target}`,
});

/** frp, a tunnel and the gateway, on a machine with a fake Docker and no programs. */
export async function withDocker(guard = {}, files = {}, more: (instance) => object = () => ({})) {
  const network = await networkOfFiles(guard, () => files);
  const { instance, agent } = network;
  const host = { docker: "docker.sock", ...more(instance) };
  instance.configure(`${instance.read("netwright.yaml")}host: ${JSON.stringify(host)}\n`);
  return {
    ...network,
    proc: new FakeProc(instance),
    docker: await startDocker(instance),
    /** The tunnel's rows, each as "entry > target > container > protection". */
    async rows() {
      const { items } = await agent.call("exposure_map", { system: "tunnel" });
      return items.map(({ entry, target, container, protection }) =>
        [entry, target, container, protection].join(" > "),
      );
    },
    /** The hops of a trace from the first proxy on. */
    async hops(url: string) {
      return (await agent.call("exposure_trace", { url })).hops.filter(({ system }) => system === "host");
    },
  };
}
