import { describe, expect, onTestFinished, test } from "vitest";
import { askToPublish, newBackend, startConsole } from "../console/support.js";
import { newInstance } from "../support/instance.js";
import { freePort } from "../support/network.js";
import { serve } from "../support/serve.js";
import { tcpProxy } from "../tools/frp/setup.js";
import {
  DESKTOP,
  expectText,
  found,
  openTab,
  pairedPage,
  PHONE,
  press,
  screenshot,
  useChromium,
} from "./support/console-page.js";
import { realFrp, startFrp } from "./support/frp.js";

const HOUR = 3_600_000;

/** Two taps on one spot, whatever lies there by the second. */
async function doubleTap(page, name) {
  const target = page.getByRole("button", { name }).first();
  await target.tap({ trial: true });
  const { x, y, width, height } = await target.boundingBox();
  for (const _ of [1, 2]) await page.touchscreen.tap(x + width / 2, y + height / 2);
}

describe.skipIf(!found)("the console is live, and safe to tap", () => {
  useChromium();

  test.skipIf(!realFrp)("the open map tells when frpc dies, and when it comes back", async () => {
    const started = await startConsole({ frp: { config: "frpc.toml" } });
    const frpc = await startFrp(started.instance, tcpProxy("demo", await newBackend(), await freePort()));
    const page = await pairedPage(started);
    await expectText(page, ".map .entry", "no protection");
    await frpc.stop();
    await expectText(page, "main [role=status]", "1 way in stopped being served");
    await expectText(page, ".map .entry", "not served now");
    await screenshot(page, "frpc-died");
    await frpc.runAgain();
    await expectText(page, "main [role=status]", "1 way in came back");
  });

  test("a server that hangs, and each mistake in the settings, show in a header that stays in view", async () => {
    const instance = newInstance({ name: "edge-1" }).withRealProcesses();
    const server = await serve(instance);
    onTestFinished(() => void server.child.kill("SIGCONT"));
    const newCode = async () => JSON.parse((await instance.cli("console", "--json")).stdout).code;
    const page = await pairedPage({ server, newCode }, { ...PHONE, viewport: { width: 360, height: 400 } });
    await expectText(page, "main", "Nothing is exposed");
    server.child.kill("SIGSTOP");
    await expectText(page, ".connection", "Not answering");
    await expectText(page, ".old .banner", "What you see is old");
    await screenshot(page, "not-answering");
    server.child.kill("SIGCONT");
    await expectText(page, "body:not(.old) .connection", "Live");
    for (const [text, shown] of [
      ["name: [\n", "netwright.yaml:"],
      ["name: a\ngaurd: {}\n", "gaurd"],
      ["watch: often\n", "duration"],
    ]) {
      instance.configure(text);
      await expectText(page, ".banner", shown);
    }
    await page.evaluate(() => window.scrollTo(0, 1000));
    expect(
      await page.evaluate(() => [scrollY > 0, document.querySelector(".bar").getBoundingClientRect().top]),
    ).toEqual([true, 0]);
  });

  test("a double tap changes nothing, also where a confirming button appears, and Back closes a dialog", async () => {
    const started = await startConsole();
    const agent = await started.connectAgent();
    await agent.call("add_service", { host: "brief.test", port: await newBackend(), ttl: "1h" });
    await askToPublish(agent);
    const before = started.instance.journal();
    const page = await pairedPage(started, PHONE);
    const ways = [
      ["Approvals", "Approve…"],
      ["Approvals", "Reject…"],
      ["Leases", "End now…"],
      ["Leases", "Extend or keep…", "Keep for good…"],
      ["Leases", "Extend or keep…", "Set the new end…"],
      ["Journal", /brief\.test/, "Undo…"],
    ];
    for (const [tab, ...buttons] of ways) {
      await openTab(page, tab);
      for (const name of buttons) await doubleTap(page, name);
      await expectText(page, "dialog footer", "Cancel");
      await page.goBack();
      await expect.poll(() => page.locator("dialog").count()).toBe(0);
      await expectText(page, "h1", tab);
    }
    expect(started.instance.journal()).toEqual(before);
  });

  test("a new end is shown first in the browser's zone, and a lease can be ended now", async () => {
    const started = await startConsole();
    const agent = await started.connectAgent();
    const { expiresAt } = await agent.call("add_service", { host: "brief.test", port: await newBackend(), ttl: "9h" });
    const page = await pairedPage(started, { ...DESKTOP, timezoneId: "Asia/Kolkata" });
    const moveEnd = async (typed, shown) => {
      await press(page, "Extend or keep");
      await page.getByLabel("New end").fill(typed);
      await page.keyboard.press("Enter");
      await expectText(page, "dialog", shown);
      await press(page, "Confirm the new end");
      await expectText(page, "dialog", "The end is moved");
      await press(page, "Close");
      return Date.parse((await agent.call("lease_list")).items[0].expiresAt);
    };
    await openTab(page, "Leases");
    expect(await moveEnd("1h", "1h later than the present end")).toBe(Date.parse(expiresAt) + HOUR);
    const day = new Date(Date.now() + 72 * HOUR).toISOString().slice(0, 10);
    expect(await moveEnd(`${day} 17:00`, "17:00 GMT+5:30")).toBe(Date.parse(`${day}T11:30Z`));
    await press(page, "End now");
    await press(page, "End it now");
    await expectText(page, "main", "Nothing is temporary");
    expect((await agent.call("list_services")).total).toBe(0);
  });
});
