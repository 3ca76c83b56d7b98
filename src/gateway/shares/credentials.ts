/** More than a browser has of one name, and few enough that one request cannot make many guesses. */
const MOST_COOKIES = 3;

export function bearerIn(authorization: string | undefined): string | undefined {
  return authorization && /^bearer +(\S+)$/i.exec(authorization)?.[1];
}

/** The values of one cookie in a Cookie header. Another site on the same host name may have set one of that name too. */
export function cookiesNamed(header: string, name: string): string[] {
  const values: string[] = [];
  for (let start = 0; start < header.length && values.length < MOST_COOKIES;) {
    const semicolon = header.indexOf(";", start);
    const end = semicolon === -1 ? header.length : semicolon;
    while (header[start] === " ") start++;
    const equals = start + name.length;
    if (header[equals] === "=" && header.startsWith(name, start)) values.push(header.slice(equals + 1, end).trim());
    start = end + 1;
  }
  return values;
}
