import { cookieFor, ON_LOOPBACK } from "../test/share/setup.js";
import { type Figure, median } from "./figure.js";
import { benchGateway, cpuMicroseconds, load, tinyBackend, warmUp } from "./gateway-rig.js";

const ROUNDS = 9;
const GUESTS = [1, 1000];

/** A guest's browser against an open route of the same gateway. Both get the same request, so both log a cookie. */
async function measure(cleanUps: (() => unknown)[]): Promise<Figure[]> {
  const backend = await tinyBackend();
  cleanUps.push(backend.close);
  const { instance, agent, port, pid } = await benchGateway(1, backend.port, {
    guard: { allowFeatures: ["share.lan"] },
  });
  cleanUps.push(() => instance.remove());
  const sends = [];
  for (const count of GUESTS) {
    const guests = Array.from({ length: count }, (_, index) => `guest ${index}`);
    const made = await agent.call("share", { port: backend.port, ...ON_LOOPBACK, guests, confirm: true });
    const [, secret] = instance.read(made.guests[0].linkReference.replace("file:", "")).split("#guest=");
    const { cookie } = await cookieFor(made.url, { bearer: { authorization: `Bearer ${secret}` } });
    const sendTo = (to: number) => () => load(to, "s0.test", 1, undefined, [`Cookie: ${cookie}`]);
    if (sends.length === 0) sends.push(sendTo(port));
    sends.push(sendTo(Number(new URL(made.url).port)));
  }

  for (const send of sends) await warmUp(send);
  const rounds = [];
  for (let round = 0; round < ROUNDS; round++) {
    const results = [];
    for (const send of sends) {
      const before = cpuMicroseconds(pid);
      const { requests, perSecond } = await send();
      results.push({ perSecond, cpu: (cpuMicroseconds(pid) - before) / requests });
    }
    rounds.push(results);
  }
  return GUESTS.flatMap((count, index) => {
    const ratio = (of) => ({ unit: "×", value: median(rounds.map((round) => round[index + 1][of] / round[0][of])) });
    return [
      {
        name: `a guest's requests a second among ${count}, against an open route`,
        ...ratio("perSecond"),
        target: { atLeast: 0.9 },
      },
      { name: `CPU time of a guest's request among ${count}, against an open route`, ...ratio("cpu") },
    ];
  });
}

export default function (): Promise<Figure[]> {
  const cleanUps = [];
  return measure(cleanUps).finally(() => Promise.all(cleanUps.map((cleanUp) => cleanUp())));
}
