import { z } from "zod";
import { ERROR_CODES, Failure, toFailure } from "../../errors.js";
import { answerQuestions, askProcess } from "../../host/control-socket.js";
import type { Instance } from "../../instance/instance.js";
import { scrubbedJson } from "../../secrets/scrub.js";

const command = z.enum(["status", "reload", "flush", "stop"]);
export type ControlCommand = z.output<typeof command>;

/** These are followed by a space and a request's id. */
const captureCommand = z.enum(["capture", "replay"]);
export type CaptureCommand = z.output<typeof captureCommand>;

const report = z.object({
  pid: z.int(),
  release: z.string().optional(),
  engine: z.string(),
  startedAt: z.string(),
  httpPort: z.int(),
  httpsPort: z.int(),
  metricsPort: z.int().optional(),
  /** What it serves, which is the last good services.yaml. */
  services: z.int(),
  /** Why it does not serve services.yaml as it is now. */
  configError: z.string().optional(),
  warnings: z.array(z.string()).optional(),
});
export type GatewayReport = z.output<typeof report>;

const failure = z.object({ code: z.enum(ERROR_CODES), message: z.string(), hint: z.string().optional() });
const answer = z.object({ version: z.literal(1), report: z.unknown().optional(), failure: failure.optional() });

/** The result of `work`, or why that failed, as text for another process. */
export async function encodeAnswer(work: Promise<object>): Promise<string> {
  try {
    return scrubbedJson({ version: 1, report: await work });
  } catch (error) {
    const { code, message, hint } = toFailure(error);
    return scrubbedJson({ version: 1, failure: { code, message, hint } });
  }
}

function resultOf(json: string): unknown {
  const parsed = answer.parse(JSON.parse(json));
  if (parsed.failure) throw new Failure(parsed.failure.code, parsed.failure.message, parsed.failure.hint);
  return parsed.report;
}

export function decodeAnswer(json: string): GatewayReport {
  return report.parse(resultOf(json));
}

export function gatewayFolder(instance: Instance): string {
  return instance.path("state", "gateway");
}

function stuck(): Failure {
  const hint = 'End the process "netwright proxy start --foreground" of this instance, then start it again.';
  return new Failure("unavailable", "The gateway is running but has not answered for a minute.", hint);
}

/** The gateway's report once it has done what was asked; undefined when none runs. */
export async function askGateway(instance: Instance, asked: ControlCommand): Promise<GatewayReport | undefined> {
  const reply = await askProcess(gatewayFolder(instance), asked, stuck);
  return reply === undefined ? undefined : decodeAnswer(reply);
}

/** Undefined when no gateway runs. */
export async function askGatewayFor(instance: Instance, asked: CaptureCommand, id: string): Promise<unknown> {
  const reply = await askProcess(gatewayFolder(instance), `${asked} ${id}`, stuck);
  return reply === undefined ? undefined : resultOf(reply);
}

export const RESTART_GATEWAY = 'Restart it: "netwright proxy stop", then "netwright proxy start".';

const SHARES = "shares";

/** Undefined when no gateway runs. */
export async function askGatewayAboutShares(instance: Instance): Promise<unknown> {
  const reply = await askProcess(gatewayFolder(instance), SHARES, stuck);
  try {
    return reply === undefined ? undefined : resultOf(reply);
  } catch {
    throw new Failure(
      "unavailable",
      "The running gateway is of an earlier release, which has no shares.",
      RESTART_GATEWAY,
    );
  }
}

export interface ControlHandlers {
  /** It never fails: each share reports its own problem. */
  syncShares(): Promise<object>;
  obey(asked: ControlCommand): Promise<GatewayReport>;
  aboutCapture(asked: CaptureCommand, id: string): Promise<object>;
}

async function dispatch(line: string, handlers: ControlHandlers): Promise<object> {
  if (line === SHARES) return handlers.syncShares();
  const [word, id] = line.split(" ");
  return id === undefined ? handlers.obey(command.parse(word)) : handlers.aboutCapture(captureCommand.parse(word), id);
}

/** Returns what closes the socket. */
export function serveControl(instance: Instance, handlers: ControlHandlers): Promise<() => Promise<void>> {
  return answerQuestions(gatewayFolder(instance), (line) => encodeAnswer(dispatch(line, handlers)));
}
