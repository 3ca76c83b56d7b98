import { setTimeout as sleep } from "node:timers/promises";
import { mergeLiveness } from "../../../changes/apply/activate.js";
import type { Context } from "../../../changes/context.js";
import { checkFeature } from "../../../changes/guard/guard.js";
import { checkTarget } from "../../../changes/guard/targets.js";
import { defineKind, type Liveness, notLive, type Transition } from "../../../changes/kind.js";
import { Failure } from "../../../errors.js";
import { isListening } from "../../../host/sockets.js";
import type { Instance } from "../../../instance/instance.js";
import { startGateway } from "../gateway-control.js";
import {
  SHARE_FEATURES,
  shareRecords,
  type ShareRef,
  shareRef,
  type ShareState,
  shareState,
  visitRecords,
} from "./records.js";
import { type ShareStatus, syncShares } from "./status.js";

/** How long a quick tunnel may take to be given its address, and then to connect. */
const QUICK_MS = { address: 30_000, connection: 10_000 };

export const GATEWAY_STOPPED = { ...notLive("The gateway is not running; start it with proxy_start."), stopped: true };

export async function checkNewShare(context: Context, { port, transport }: ShareState): Promise<void> {
  const { instance } = context;
  if (transport.type === "lan") checkFeature(instance, SHARE_FEATURES.lan, "This opens a port to the local network.");
  if (transport.type === "quick") {
    checkFeature(instance, SHARE_FEATURES.quick, "A quick tunnel publishes through Cloudflare, with no account.");
  }
  await checkTarget(context, { host: "localhost", port });
}

const opens = (before: ShareState | null, after: ShareState): boolean => !after.paused && (before?.paused ?? !before);

async function statusOnce(
  instance: Instance,
  name: string,
  isSettled: (status: ShareStatus) => unknown,
  withinMs: number,
): Promise<ShareStatus | undefined> {
  for (const deadline = performance.now() + withinMs; ; await sleep(50)) {
    const status = (await syncShares(instance))?.find((each) => each.name === name);
    if (!status || status.problem || isSettled(status) || performance.now() > deadline) return status;
  }
}

/** Throws unless the new share is being served. */
async function open(instance: Instance, name: string, port: number): Promise<Liveness> {
  await startGateway(instance);
  const status = await statusOnce(instance, name, ({ quick }) => !quick || quick.url, QUICK_MS.address);
  if (!status?.listening || status.problem || (status.quick && !status.quick.url)) {
    const silence = status ? "Its quick tunnel was given no address in time." : "The gateway has stopped.";
    throw new Failure("unavailable", `${name} could not be opened. ${status?.problem ?? silence}`);
  }
  const settled =
    status.quick && (await statusOnce(instance, name, ({ quick }) => quick?.connected, QUICK_MS.connection));
  const answers = await isListening({ host: "localhost", port });
  const warnings = answers ? [] : [`Nothing is listening on localhost:${port}.`];
  if (!status.quick || settled?.quick?.connected) return { live: true, warnings };
  return { live: false, warnings: [...warnings, "The quick tunnel has an address, but has not connected yet."] };
}

async function activate(steps: readonly Transition<ShareRef, ShareState>[], { instance }: Context): Promise<Liveness> {
  const opened: Liveness[] = [];
  for (const { ref, before, after } of steps)
    if (after && opens(before, after)) opened.push(await open(instance, ref.name, after.port));
  if (opened.length === steps.length) return mergeLiveness(opened);
  const running = await syncShares(instance);
  // A gateway that does not run serves no share that is to be closed.
  return running || steps.every(({ after }) => !after || after.paused) ? mergeLiveness(opened) : GATEWAY_STOPPED;
}

/** A share's listener in the gateway. Opening one starts the gateway, which then stays for its other routes. */
export const shareKind = defineKind({
  type: "file",
  name: "proxy.share",
  ref: shareRef,
  state: shareState,
  harmless: true,
  close: (_ref, state) => ({ ...state, paused: true }),
  closesWithEntry: true,
  label: ({ name }) => `the share ${name}`,
  view: ({ changeId: _changeId, ...settings }) => settings,
  guard: ({ before, after }, context) => (opens(before, after) ? checkNewShare(context, after) : undefined),
  async read({ name }, { instance }) {
    const stored = await shareRecords.read(instance, name);
    return stored ? shareState.parse(stored) : null;
  },
  async write({ ref: { name }, before, after }, { instance, change }) {
    const changeId = before?.changeId ?? after?.changeId ?? change?.changeId;
    if (after) return shareRecords.write(instance, name, { name, ...after, changeId });
    await shareRecords.remove(instance, name);
    return visitRecords.remove(instance, name);
  },
  activation: { program: () => "gateway", run: activate },
});
