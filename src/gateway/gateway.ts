import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import pLimit from "p-limit";
import { Failure, messageOf, toFailure } from "../errors.js";
import { sameData } from "../formats/data.js";
import { fileStamp } from "../instance/files.js";
import { type Instance, SETTINGS_FILE } from "../instance/instance.js";
import { withLock } from "../instance/lock.js";
import { VERSION } from "../instance/package.js";
import { logLine } from "../secrets/scrub.js";
import { ensureAuthority } from "../systems/proxy/authority.js";
import {
  askGateway,
  type CaptureCommand,
  type ControlCommand,
  gatewayFolder,
  type GatewayReport,
  serveControl,
} from "../systems/proxy/control-socket.js";
import { type EndedLeases, routesToServe, watchLeaseEnds } from "../systems/proxy/ended-leases.js";
import { logFolder } from "../systems/proxy/request-log.js";
import type { Service } from "../systems/proxy/service.js";
import { readServices, SERVICES_FILE } from "../systems/proxy/services-file.js";
import { type GatewaySettings, gatewaySettings, PORT_SETTINGS } from "../systems/proxy/settings.js";
import type { Engine, EngineOptions, Visit } from "./engine.js";
import type { Listener } from "./listener.js";
import { LogWriter } from "./log-writer.js";
import { Metrics, serveMetrics } from "./metrics.js";
import { Shares } from "./shares/shares.js";

const ENGINES: Record<GatewaySettings["engine"], () => Promise<{ start(options: EngineOptions): Promise<Engine> }>> = {
  builtin: () => import("./builtin/engine.js"),
  caddy: () => import("./caddy/engine.js"),
};

const READ_AT_START = ["engine", ...PORT_SETTINGS, "caddyAdmin", "trustForwarded"] as const;
/** Polling sees a file that is replaced, linked or on a mounted folder, where change events are unreliable. */
const POLL_MS = 200;
const RETRY_MS = 3000;

async function stampOf(instance: Instance): Promise<string> {
  return (await Promise.all([SERVICES_FILE, SETTINGS_FILE].map((file) => fileStamp(instance.path(file))))).join();
}

function withStartLock<T>(instance: Instance, work: () => Promise<T>): Promise<T> {
  return withLock(join(gatewayFolder(instance), "start.lock"), work);
}

interface Parts {
  /** As it was at the start. */
  instance: Instance;
  currentInstance: () => Promise<Instance>;
  engine: Engine;
  shares: Shares;
  log: LogWriter;
  stamp: string;
  served: Served;
  endedLeases: () => EndedLeases;
}

/** The last good files, and the leases whose end the keeper had yet to write when they were last applied. */
interface Served {
  instance: Instance;
  services: Service[];
  ended: EndedLeases;
}

/** The running gateway: an engine kept in step with the instance's files, its log, and its control socket. */
export class Gateway {
  readonly #parts: Parts;
  readonly #startedAt = new Date().toISOString();
  #state: { services: number; configError?: string };
  #served: Served;
  #stamp: string;
  /** When to load the same files again, after a failure that was not in them, such as Caddy being down. */
  #retryAt = Infinity;
  #needRestart: string[] = [];
  #metrics: Listener | undefined;
  #closeControl: (() => Promise<void>) | undefined;
  #poll: NodeJS.Timeout | undefined;
  /** One reload at a time. */
  readonly #inTurn = pLimit(1);
  #stopping: Promise<void> | undefined;

  private constructor(parts: Parts) {
    this.#parts = parts;
    this.#stamp = parts.stamp;
    this.#served = parts.served;
    this.#state = { services: parts.served.services.length };
  }

  /** `onStopped` is called when another process, or a lease in this one, has stopped it. */
  static async start(currentInstance: () => Promise<Instance>, onStopped: () => void): Promise<Gateway> {
    const instance = await currentInstance();
    const settings = gatewaySettings(instance);
    return withStartLock(instance, async () => {
      const other = await askGateway(instance, "status");
      if (other) throw new Failure("conflict", `The gateway is already running, as process ${other.pid}.`);
      const stamp = await stampOf(instance);
      const services = await readServices(instance);
      const endedLeases = watchLeaseEnds(instance);
      const served = { instance, services, ended: endedLeases() };
      const log = await LogWriter.open(logFolder(instance), settings.logs);
      const metrics = settings.metricsPort === undefined ? undefined : new Metrics();
      const record = (visit: Visit): void => {
        log.add(visit);
        metrics?.add(visit);
      };
      const engine = await (
        await ENGINES[settings.engine]()
      ).start({
        instance,
        settings,
        authority: await ensureAuthority(instance),
        routes: routesToServe(services, served.ended),
        record,
      });
      const shares = new Shares(record);
      const gateway = new Gateway({ instance, currentInstance, engine, shares, log, stamp, served, endedLeases });
      try {
        if (metrics)
          gateway.#metrics = await serveMetrics(settings.metricsPort ?? 0, () => metrics.render(gateway.#state));
        gateway.#closeControl = await serveControl(instance, {
          syncShares: async () => {
            await gateway.#follow();
            return { shares: await shares.statuses() };
          },
          obey: (asked) => gateway.#obey(asked, onStopped),
          aboutCapture: (asked, id) => gateway.#aboutCapture(asked, id),
        });
      } catch (error) {
        await gateway.#close();
        throw error;
      }
      await gateway.#follow();
      gateway.#watch(stamp);
      return gateway;
    });
  }

  async #obey(asked: ControlCommand, onStopped: () => void): Promise<GatewayReport> {
    if (asked === "stop") await this.stop().finally(() => setImmediate(onStopped));
    if (asked === "reload") await this.reload();
    if (asked === "status" && (await stampOf(this.#parts.instance)) !== this.#stamp) await this.reloadOrReport();
    if (asked === "flush") {
      // What has already arrived on other sockets is handled first.
      await nextTurn();
      this.#parts.log.flush();
    }
    return this.report(asked === "status" ? await this.#parts.engine.warnings() : []);
  }

  async #aboutCapture(asked: CaptureCommand, id: string): Promise<object> {
    const { engine, log } = this.#parts;
    if (!engine.captures) throw new Failure("not_found", "Only the builtin engine captures requests.");
    if (asked === "replay") return log.mask.apply(await engine.captures.replay(id));
    return (await import("./capture-view.js")).showCaptured(engine.captures.find(id), log.mask);
  }

  /** An editor may empty a file before it writes it, so a change counts only when two polls in a row see it. */
  #watch(previous: string): void {
    const look = async (): Promise<void> => {
      const stamp = await stampOf(this.#parts.instance).catch(() => previous);
      if (stamp === previous && (stamp !== this.#stamp || Date.now() > this.#retryAt)) await this.reloadOrReport();
      await this.#follow();
      if (!this.#stopping) this.#watch(stamp);
    };
    this.#poll = setTimeout(() => void look(), POLL_MS);
  }

  async #serve(served: Served): Promise<void> {
    await this.#parts.engine.update(served.instance, routesToServe(served.services, served.ended));
    this.#served = served;
  }

  /** Follows the shares and the ends of leases. What fails is tried again at the next poll. */
  #follow(): Promise<void> {
    const follow = async (): Promise<void> => {
      if (this.#stopping) return;
      const ended = this.#parts.endedLeases();
      await this.#parts.shares.sync(this.#served.instance, ended.changeIds);
      if (!sameData(ended.routes, this.#served.ended.routes)) await this.#serve({ ...this.#served, ended });
    };
    return this.#inTurn(follow).catch(() => undefined);
  }

  async #load(): Promise<void> {
    if (this.#stopping) return;
    const { instance: atStart, currentInstance, endedLeases, log } = this.#parts;
    this.#retryAt = Infinity;
    try {
      this.#stamp = await stampOf(atStart);
      const instance = await currentInstance();
      const [started, settings] = [gatewaySettings(atStart), gatewaySettings(instance)];
      log.configure(settings.logs);
      this.#needRestart = READ_AT_START.filter((name) => !sameData(started[name], settings[name]));
      const services = await readServices(instance);
      await this.#serve({ instance, services, ended: endedLeases() });
      this.#state = { services: services.length };
    } catch (error) {
      this.#state.configError = messageOf(error);
      if (toFailure(error).code === "unavailable") this.#retryAt = Date.now() + RETRY_MS;
      throw error;
    }
  }

  /** Throws, and keeps the last good routes, when the files are broken. */
  reload(): Promise<void> {
    return this.#inTurn(() => this.#load());
  }

  reloadOrReport(): Promise<void> {
    const known = this.#state.configError;
    return this.reload().catch((error: unknown) => {
      if (messageOf(error) !== known) logLine(`The last good routes are kept. ${messageOf(error)}`);
    });
  }

  report(engineWarnings: string[] = []): GatewayReport {
    const { instance, engine, log } = this.#parts;
    const overdue = this.#state.configError ? this.#served.ended.routes : [];
    const warnings = [
      ...this.#needRestart.map((name) => `gateway.${name} has changed; stop and start the gateway to apply it.`),
      ...overdue.map(([name]) => `The lease of ${name} has ended, so it is refused until services.yaml is corrected.`),
      ...(log.problem ? [log.problem] : []),
      ...engineWarnings,
    ];
    return {
      pid: process.pid,
      release: VERSION,
      engine: gatewaySettings(instance).engine,
      startedAt: this.#startedAt,
      httpPort: engine.httpPort,
      httpsPort: engine.httpsPort,
      metricsPort: this.#metrics?.port,
      ...this.#state,
      warnings: warnings.length > 0 ? warnings : undefined,
    };
  }

  async #close(): Promise<void> {
    clearTimeout(this.#poll);
    this.#metrics?.close();
    await this.#inTurn(() => undefined);
    try {
      await this.#parts.shares.close();
      await this.#parts.engine.close();
    } finally {
      this.#parts.log.flush();
      // Last, so that a gateway which no longer answers has also given up its ports and its log.
      await this.#closeControl?.();
    }
  }

  stop(): Promise<void> {
    return (this.#stopping ??= this.#close());
  }
}
