import { daysFromNow, fakeDevice, startTailscale } from "../test/fakes/tailscale.js";
import { connect } from "../test/support/agent.js";
import { TestInstance } from "../test/support/instance.js";
import { type Figure, timeInTurns } from "./figure.js";

const DEVICES = 1000;

function deviceNumber(n: number) {
  const offline = n % 4 === 0 && { connectedToControl: false, lastSeen: daysFromNow(n % 8 === 0 ? -60 : -1) };
  const owner =
    n % 3 === 0 ? { tags: ["tag:production", "tag:kubernetes"] } : { user: `person-${n % 200}@example.com` };
  return fakeDevice(n, `eu-west-worker-${n}`, { ...offline, ...owner, authorized: n % 50 !== 0 });
}

export default async function run(): Promise<Figure[]> {
  const fake = await startTailscale({ devices: Array.from({ length: DEVICES }, (_, n) => deviceNumber(n + 1)) });
  const instance = new TestInstance(undefined, fake.env);
  try {
    const agent = await connect(instance);
    const list = () => agent.call("tailscale_device_list");
    const headers = { authorization: `Bearer ${fake.apiKey}` };
    const direct = async () => (await fetch(`${fake.url}/api/v2/tailnet/-/devices?fields=all`, { headers })).json();
    const bytes = (value: unknown) => Buffer.byteLength(JSON.stringify(value));
    const page = await list();
    const truth = {
      devices: DEVICES,
      online: 750,
      offline: 250,
      stale: 125,
      unauthorized: 20,
      expiring: 0,
      expired: 0,
    };
    const wrong = Object.entries(truth).filter(([key, count]) => page.totals[key] !== count).length;
    const [listed, fetched] = await timeInTurns([list, direct], 9);
    return [
      { name: "default device list, 1,000 devices", value: bytes(page), unit: "bytes", target: { atMost: 12_000 } },
      {
        name: "totals in it that are wrong",
        value: wrong + Number(page.total !== DEVICES),
        unit: "",
        target: { atMost: 0 },
      },
      { name: "the API's own reply", value: bytes(await direct()), unit: "bytes" },
      { name: "time of the list against fetching that reply", value: listed / fetched, unit: "×" },
    ];
  } finally {
    await instance.remove();
    await fake.close();
  }
}
