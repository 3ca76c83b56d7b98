const MOST = 65_536;

/** The numbers in frp's "6000-6006,6007". Undefined when the text is not such a list. */
export function parseNumberRange(text: string): number[] | undefined {
  const numbers: number[] = [];
  for (const part of text.split(",")) {
    const match = /^\s*(\d{1,15})\s*(?:-\s*(\d{1,15})\s*)?$/.exec(part);
    if (!match) return undefined;
    const [from, to] = [Number(match[1]), Number(match[2] ?? match[1])];
    if (to < from || numbers.length + to - from >= MOST) return undefined;
    for (let number = from; number <= to; number++) numbers.push(number);
  }
  return numbers;
}
