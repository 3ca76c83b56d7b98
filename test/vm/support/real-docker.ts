// Takes the place of test/fakes/docker.ts in the Docker suite: the same calls, on the guest's engine. Every container
// is a sleeping busybox under the image's name, with the files and the command that the test gives it.

import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer, get } from "node:http";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { buffer } from "node:stream/consumers";
import { inject, vi } from "vitest";
import { cached } from "../../../src/formats/maps.js";
import type { Files, Run } from "../../fakes/docker.js";
import type { TestInstance } from "../../support/instance.js";
import { Guest } from "./guest.js";
import { importImages } from "./images.js";

const BUILT_IN = /^(bridge|host|container:.*)$/;

function archiveOf(files: Files): Buffer {
  const dir = mkdtempSync(join(tmpdir(), "netwright-files-"));
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, path)), { recursive: true });
    if (typeof content === "string") writeFileSync(join(dir, path), content, { mode: 0o755 });
    else symlinkSync(content.link, join(dir, path));
  }
  const archive = execFileSync("tar", ["-C", dir, "-c", "."]);
  rmSync(dir, { recursive: true });
  return archive;
}

function portSettings(ports: string[]) {
  const [ExposedPorts, PortBindings] = [{}, {}];
  for (const text of ports) {
    const [, HostIp = "", HostPort, inner, protocol = "tcp"] = /^(?:(?:(.+):)?(\d+):)?(\d+)(?:\/(\w+))?$/.exec(text);
    ExposedPorts[`${inner}/${protocol}`] = {};
    if (HostPort) (PortBindings[`${inner}/${protocol}`] ??= []).push({ HostIp, HostPort });
  }
  return { ExposedPorts, PortBindings };
}

export async function startDocker(instance: TestInstance) {
  const guest = new Guest(inject("guestDir"));
  const engine = instance.path("engine.sock");
  // Tests publish on addresses that the guest does not have.
  await guest.run("echo 1 > /proc/sys/net/ipv4/ip_nonlocal_bind");
  await importImages(guest);
  instance.beforeRemoval(await guest.forward(engine, "/run/docker.sock"));

  // The suite's calls do not wait, so neither may these.
  function ask(method: string, path: string, body: object | Buffer = {}) {
    const [type, input] = Buffer.isBuffer(body) ? ["x-tar", body] : ["json", JSON.stringify(body)];
    const sending =
      method.startsWith("P") && !/start|tag|prune/.test(path)
        ? ["-H", `content-type: application/${type}`, "--data-binary", "@-"]
        : [];
    const args = ["-sS", "--fail-with-body", "--unix-socket", engine, "-X", method, ...sending, `http://docker${path}`];
    try {
      return JSON.parse(
        execFileSync("curl", args, { input: sending.length > 0 ? input : undefined, encoding: "utf8" }) || "{}",
      );
    } catch (error) {
      throw new Error(`${method} ${path}: ${error.stdout}`, { cause: error });
    }
  }
  function removeAll() {
    for (const { Id } of ask("GET", "/containers/json?all=1")) ask("DELETE", `/containers/${Id}?force=1`);
    ask("POST", "/networks/prune");
  }
  removeAll();
  instance.beforeRemoval(removeAll);

  // The emulated engine is far slower than netwright's time limits allow. So those are stretched, and an answer is
  // given again until a container is added.
  const timeout = AbortSignal.timeout.bind(AbortSignal);
  const stretched = vi.spyOn(AbortSignal, "timeout").mockImplementation((ms) => timeout(ms * 50));
  instance.beforeRemoval(() => stretched.mockRestore());
  const answers = new Map();
  const requests = [];
  const server = createServer(async ({ method, url }, response) => {
    requests.push({ method, path: url.replace(/\?.*/, "") });
    const { status, bytes } = await cached(answers, url, async () => {
      const [answer] = await once(get({ socketPath: engine, path: url, agent: false }), "response");
      return { status: answer.statusCode, bytes: await buffer(answer) };
    });
    response.writeHead(status).end(bytes);
  });
  await once(server.listen(instance.path("docker.sock")), "listening");
  const stop = () => server.close().closeAllConnections();
  instance.beforeRemoval(stop);

  const networks = new Set();
  function run(name: string, image: string, options: Run = {}) {
    const { ports = [], command = "/entrypoint.sh", network = "bridge", service, aliases, files, env } = options;
    const [NetworkMode, ...others] = [network].flat();
    for (const Name of [NetworkMode, ...others].filter((own) => !BUILT_IN.test(own) && !networks.has(own))) {
      // Docker would go on from the last subnet that an earlier test had.
      ask("POST", "/networks/create", { Name, IPAM: { Config: [{ Subnet: `172.${18 + networks.size}.0.0/16` }] } });
      networks.add(Name);
    }
    const [, repo, tag = "latest"] = /^(.+?)(?::([^:/]+))?$/.exec(image);
    const giveName = (to: string) => ask("POST", `/images/${to}/tag?${new URLSearchParams({ repo, tag })}`);
    if (repo !== "sha256") giveName("test-busybox");
    const { ExposedPorts, PortBindings } = portSettings(ports);
    const Cmd = command.split(" ");
    const { Id } = ask("POST", `/containers/create?name=${name}`, {
      Image: repo === "sha256" ? ask("GET", "/images/test-busybox/json").Id : image,
      Cmd,
      Env: env,
      ExposedPorts,
      Labels: { ...(service && { "com.docker.compose.service": service }), ...options.labels },
      HostConfig: { NetworkMode, PortBindings },
      NetworkingConfig: aliases && { EndpointsConfig: { [NetworkMode]: { Aliases: aliases } } },
    });
    const program = Cmd[0].includes("/") ? Cmd[0] : `/bin/${Cmd[0]}`;
    ask("PUT", `/containers/${Id}/archive?path=/`, archiveOf({ ...files, [program]: "#!/bin/sh\nexec sleep 1d\n" }));
    for (const other of others)
      ask("POST", `/networks/${other}/connect`, { Container: Id, EndpointConfig: { Aliases: aliases } });
    if (options.state !== "exited") ask("POST", `/containers/${Id}/start`);
    if (options.pulledSince) giveName("test-nginx");
    answers.clear();
    return Id;
  }
  return { run, requests, stop };
}
