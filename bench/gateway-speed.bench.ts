import { type Figure, median } from "./figure.js";
import { benchGateway, cpuMicroseconds, load, tinyBackend, warmUp } from "./gateway-rig.js";

const ROUNDS = 7;
const SECONDS = 1;

async function measure(cleanUps: (() => unknown)[]): Promise<Figure[]> {
  const backend = await tinyBackend();
  cleanUps.push(backend.close);
  const gateways = [];
  for (const services of [10, 10_000]) {
    const gateway = await benchGateway(services, backend.port);
    cleanUps.push(() => gateway.instance.remove());
    gateways.push({ ...gateway, host: `s${services - 1}.test` });
  }

  for (const { port, host } of gateways) await warmUp(() => load(port, host, SECONDS));
  const rounds = [];
  for (let round = 0; round < ROUNDS; round++) {
    const results = [];
    for (const { port, host, pid } of gateways) {
      const before = cpuMicroseconds(pid);
      const { requests, perSecond } = await load(port, host, SECONDS);
      results.push({ perSecond, cpu: (cpuMicroseconds(pid) - before) / requests });
    }
    rounds.push(results);
  }
  const ratio = (name, of, target?) => ({ name, unit: "×", value: median(rounds.map(of)), target });
  return [
    ratio("time of a request among 10,000 services, against 10", ([few, many]) => few.perSecond / many.perSecond, {
      atMost: 1.2,
    }),
    ratio("CPU time of a request among 10,000 services, against 10", ([few, many]) => many.cpu / few.cpu),
  ];
}

export default function (): Promise<Figure[]> {
  const cleanUps = [];
  return measure(cleanUps).finally(() => Promise.all(cleanUps.map((cleanUp) => cleanUp())));
}
