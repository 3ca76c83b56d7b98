/** The verbs that end a tool's name, and start its title. */
const VERBS = new Set(
  `accept add apply approve authorize check create delete diff disable edit enable end enroll expire explain get import
  lint list match pause preview publish reenroll refresh register remove rename renew replay resend revoke rotate search
  set suspend test undo update validate verify`.split(/\s+/),
);

const SPELLINGS: Record<string, string> = {
  acl: "policy",
  api: "API",
  aws: "AWS",
  ca: "CA",
  derp: "DERP",
  dns: "DNS",
  ip: "address",
  oauth: "OAuth",
  searchpaths: "search paths",
  splitdns: "split domains",
  tailscale: "Tailscale",
  ziti: "Ziti",
};

/** `frp_proxy_list` becomes "List frp proxies". */
export function titleOf(name: string): string {
  const words = name.split("_").map((word) => SPELLINGS[word] ?? word);
  const last = words.at(-1) ?? "";
  const subject = words.slice(0, -1).join(" ");
  const object = last === "list" ? `${subject.replace(/(?<![aeiou])y$/, "ie")}s` : subject;
  const title = VERBS.has(last) ? `${last} ${object}` : words.join(" ");
  return title.replace(/^(?!frp)./, (first) => first.toUpperCase());
}
