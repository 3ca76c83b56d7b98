import { onTestFinished } from "vitest";
import { type FakeTailscale, startTailscale } from "../../fakes/tailscale.js";
import { connect } from "../../support/agent.js";
import { newInstance } from "../../support/instance.js";

/** A fake tailnet, and an agent that has all of its tools. They end with the running test. */
export async function openTailnet({
  settings,
  env,
  state,
}: { settings?: object; env?: object; state?: Partial<FakeTailscale> } = {}) {
  const fake = await startTailscale(state);
  onTestFinished(() => fake.close());
  const instance = newInstance(settings, { ...fake.env, ...env });
  const agent = await connect(instance, ["--toolsets", "default,tailscale-extra"]);
  const write = (name: string, args: object = {}) => agent.call(name, { ...args, confirm: true });
  const undo = ({ changeId }: { changeId: string }) => write("change_undo", { changeId });
  return { fake, instance, agent, write, undo };
}
