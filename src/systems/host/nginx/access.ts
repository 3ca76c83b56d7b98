import { inAnyRange, inRange } from "../address-lists.js";
import {
  type AddressList,
  CLIENT_CERTIFICATE,
  expression,
  FORWARDED_AUTHENTICATION,
  PASSWORD,
  type Rule,
} from "../proxy-rules.js";
import { type Directive, inherited, named, valueOf } from "./syntax.js";

const isOn = (value: string | undefined): value is string => value !== undefined && value !== "off";

/** `allow` and `deny`, of which the first that fits decides. `unlisted` is the answer when none does. */
function listOf(levels: readonly Directive[], lines: readonly Directive[], unlisted: boolean): AddressList {
  const trusted = inherited(levels, "set_real_ip_from").flatMap(({ args }) => args);
  return {
    admits(address) {
      // From a trusted proxy, nginx takes the address out of a header.
      if (inAnyRange(address, trusted) !== false) return undefined;
      const line = lines.find(({ args: [range = ""] }) => range === "all" || inRange(address, range));
      return line ? line.name === "allow" : unlisted;
    },
  };
}

function locationsBelow(block: Directive | undefined): Directive[] {
  return named(block?.block, "location").flatMap((location) => [location, ...locationsBelow(location)]);
}

/**
 * Whether a location is there for the path of an `auth_request`. Without one, the check goes to the site itself like
 * any other request, and most sites answer 200, which lets everyone in.
 */
function hasOwnLocation(levels: readonly Directive[], uri: string): boolean {
  const [path = ""] = uri.split("?");
  const takesPath = ({ args }: Directive): boolean => {
    const [, modifier, text = ""] = /^(=|\^~|~\*?)? ?(.*)$/s.exec(args.join(" ")) ?? [];
    if (modifier?.startsWith("~")) return expression("path", text, modifier === "~*").test(path) !== false;
    return modifier === "=" ? path === text : text !== "/" && path.startsWith(text);
  };
  const isForCheck = (location: Directive): boolean =>
    takesPath(location) && !named(location.block, "auth_request").some(({ args }) => args[0] === uri);
  return /^@|\$/.test(path) || locationsBelow(levels[1]).some(isForCheck);
}

/** Who gets through. With an `outcome`, nobody does. `levels` are the blocks around the request's location. */
export function accessOf(
  levels: readonly Directive[],
): Partial<Pick<Rule, "outcome" | "checks" | "lists" | "protectionUnknown">> {
  const [realm, request] = [valueOf(levels, "auth_basic"), valueOf(levels, "auth_request")];
  const lines = inherited(levels, "allow", "deny");
  // A variable as the realm may be "off", and without a file of users nginx asks for no password.
  const varies = realm?.includes("$") ?? false;
  const logins = [
    ...(isOn(realm) && !varies && valueOf(levels, "auth_basic_user_file") ? [PASSWORD] : []),
    ...(isOn(request) && hasOwnLocation(levels, request) ? [FORWARDED_AUTHENTICATION] : []),
  ];
  const certificate = valueOf(levels, "ssl_verify_client") === "on" ? [CLIENT_CERTIFICATE] : [];
  const protectionUnknown = varies || named(levels.at(-1)?.block, "limit_except").length > 0;
  const forAll = lines[0]?.args[0] === "all" ? lines[0].name : undefined;
  if (valueOf(levels, "satisfy") === "any" && (logins.length > 0 || varies)) {
    if (varies || forAll === "allow") return { checks: certificate, protectionUnknown };
    const hasAllowed = forAll !== "deny" && lines.some(({ name }) => name === "allow");
    if (!hasAllowed) return { checks: [...certificate, ...logins], protectionUnknown };
    return { checks: certificate, lists: [{ ...listOf(levels, lines, false), otherwise: logins }], protectionUnknown };
  }
  if (forAll === "deny") return { outcome: { kind: "answer", status: 403 } };
  const lists = lines.length > 0 && forAll === undefined ? [listOf(levels, lines, true)] : [];
  return { checks: [...certificate, ...logins], lists, protectionUnknown };
}
