// frp has no way to close one proxy's connections, so they are cut by restarting frpc, which cuts all of them.

import { z } from "zod";
import type { Connection, Context } from "../../../changes/context.js";
import { defineKind } from "../../../changes/kind.js";
import type { Draft } from "../../../changes/plan/draft.js";
import type { Plan } from "../../../changes/plan/plan.js";
import { risk } from "../../../changes/risk.js";
import { Failure } from "../../../errors.js";
import { isLoopback } from "../../../formats/address.js";
import { poll } from "../../../http/poll.js";
import type { Instance } from "../../../instance/instance.js";
import { type Config, enabledEntries, loadConfig } from "../config/config.js";
import { isRefusedByFrp } from "../config/validate.js";
import { targetEndpoint } from "../entries/facts.js";
import { loadByRestart } from "./load.js";
import { waitsForServer } from "./login.js";
import { type Observation, observe } from "./observe.js";

export async function restartAndWait(instance: Instance, config: Config): Promise<void> {
  await loadByRestart(instance, config);
  const isBack = ({ noAnswer, login, proxies }: Observation): boolean =>
    !noAnswer && login.loggedIn !== false && !waitsForServer(proxies);
  // The status of all proxies comes with any question, so none is asked about in detail.
  await poll(config.settings.waitMs, () => observe(instance, config, { section: "proxies", name: "" }), isBack);
}

/** Says so if the caller's own connection may run through frpc. Such a connection has a loopback peer. */
export function cutsCaller(config: Config, connection: Connection | undefined): string | undefined {
  const carrier = enabledEntries(config).find(
    ({ fields }) => connection && isLoopback(connection.peer) && targetEndpoint(fields)?.port === connection.localPort,
  );
  return carrier && `This connection may run through "${carrier.name}", and would be cut when frpc restarts.`;
}

/** For a write that changes nothing else, as when it is repeated to cut the connections that it left open. */
export const restartKind = defineKind({
  type: "action",
  name: "frp.restart",
  ref: z.object({}),
  state: z.object({ restart: z.literal(true) }),
  label: () => "frpc",
  assess: () => ({ irreversible: "a connection that is cut stays cut." }),
  write: async (_step, { instance }) => restartAndWait(instance, await loadConfig(instance)),
});

/** Makes a planned write restart frpc as well. */
export async function withCutConnections(plan: Plan, draft: Draft, { instance, connection }: Context): Promise<Plan> {
  const config = await loadConfig(instance);
  if (!config.settings.restart) {
    const hint = "The owner can set frp.restart in netwright.yaml, such as [systemctl, restart, frpc].";
    throw new Failure("not_configured", '"cutConnections" restarts frpc, and netwright does not know how.', hint);
  }
  const changesNothing = !draft.steps.some(({ kind }) => kind.type === "file" && kind.name.startsWith("frp."));
  if (changesNothing && isRefusedByFrp(config)) {
    throw new Failure("invalid_input", "frpc would not start again with this file.", "frp_validate shows its faults.");
  }
  if (changesNothing) await draft.set(restartKind, {}, { restart: true });
  const outage = risk("outage", "It restarts frpc, which cuts the open connections of all its proxies.");
  return {
    ...plan,
    summary: changesNothing ? "Restart frpc, to cut its open connections" : plan.summary,
    risks: [...(plan.risks ?? []), outage],
    cutsCaller: plan.cutsCaller ?? cutsCaller(config, connection),
    cutConnections: true,
  };
}
