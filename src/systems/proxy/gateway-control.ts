import { spawn } from "node:child_process";
import { open } from "node:fs/promises";
import { dirname } from "node:path";
import { Failure, toFailure } from "../../errors.js";
import type { Instance } from "../../instance/instance.js";
import { keepOwner, makeFolder } from "../../instance/owner.js";
import { ownCommand, otherRelease } from "../../instance/package.js";
import { askGateway, decodeAnswer, type GatewayReport, RESTART_GATEWAY } from "./control-socket.js";
import { gatewaySettings } from "./settings.js";

/** The ports are those that it listens on, or else those that it would. */
export interface GatewayStatus extends Partial<GatewayReport> {
  running: boolean;
  httpPort: number;
  httpsPort: number;
}

const START_MS = 120_000;

export async function gatewayStatus(instance: Instance): Promise<GatewayStatus> {
  const report = await askGateway(instance, "status");
  if (report) return { running: true, ...report };
  const { engine, httpPort, httpsPort, metricsPort } = gatewaySettings(instance);
  return { running: false, engine, httpPort, httpsPort, metricsPort };
}

/** Starts the process, which outlives this one, and returns its first message. */
async function launch(instance: Instance): Promise<string> {
  const logPath = instance.path("logs", "gateway.log");
  makeFolder(dirname(logPath));
  const log = await open(logPath, "a", 0o600);
  keepOwner(logPath);
  const [node, script] = ownCommand();
  const child = spawn(node, [script, "--instance", instance.dir, "proxy", "start", "--foreground"], {
    cwd: instance.dir,
    env: instance.env,
    detached: true,
    windowsHide: true,
    stdio: ["ignore", "ignore", log.fd, "ipc"],
  });
  const tooLong = setTimeout(() => child.kill("SIGKILL"), START_MS);
  try {
    return await new Promise((resolve, reject) => {
      child.once("message", resolve).once("error", reject);
      child.once("close", () => reject(new Failure("unavailable", "The gateway did not start.", `See ${logPath}.`)));
    });
  } finally {
    clearTimeout(tooLong);
    if (child.connected) child.disconnect();
    child.unref();
    await log.close();
  }
}

/** Returns once it listens. Does nothing when it is running already. */
export async function startGateway(instance: Instance): Promise<GatewayStatus> {
  const status = await gatewayStatus(instance);
  if (status.running) return status;
  try {
    return { running: true, ...decodeAnswer(await launch(instance)) };
  } catch (error) {
    // Another start may have come first.
    const other = toFailure(error).code === "conflict" ? await askGateway(instance, "status") : undefined;
    if (other) return { running: true, ...other };
    throw error;
  }
}

/** Returns once its ports are free. */
export async function stopGateway(instance: Instance): Promise<void> {
  await askGateway(instance, "stop");
}

/** True once the running gateway serves services.yaml as it is now; false when none runs. Throws if it rejects it. */
export async function reloadGateway(instance: Instance): Promise<boolean> {
  try {
    return (await askGateway(instance, "reload")) !== undefined;
  } catch (error) {
    const status = await askGateway(instance, "status").catch(() => undefined);
    const other = status && otherRelease(status.release);
    if (!other) throw error;
    const message = `The running gateway is ${other}. It rejected services.yaml: ${toFailure(error).message}`;
    throw new Failure("unavailable", message, RESTART_GATEWAY);
  }
}
