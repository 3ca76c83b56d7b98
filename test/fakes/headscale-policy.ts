import ipaddr from "ipaddr.js";
import { policyData, policyFault } from "./tailscale-routing.js";

// What Headscale does with a policy, as far as the tests need it. It shares nothing with the policy engine.

const SECTIONS = ["groups", "hosts", "tagowners", "acls", "autoapprovers", "ssh"];
const SINCE_029 = ["grants", "nodeattrs", "tests", "sshtests", "randomizeclientport"];

const fits = (user, name: string) => [user?.name, user?.email].includes(name.replace(/@$/, ""));

export function headscaleFault(text: string, users: any[], minor: number): string | undefined {
  const fault = policyFault(text);
  if (fault) return fault;
  const data = policyData(text);
  const unknown = Object.keys(data).find(
    (key) => ![...SECTIONS, ...(minor >= 29 ? SINCE_029 : [])].includes(key.toLowerCase()),
  );
  if (unknown) return `unknown field: "${unknown}"`;
  const strings = JSON.stringify(data).split('"');
  const autogroup = strings.find((each) =>
    /^autogroup:(?!internet|member\b|nonroot|tagged|self|danger-all)/.test(each),
  );
  if (autogroup) return `invalid autogroup: got "${autogroup}"`;
  if (data.grants?.some(({ ip = [] }) => ip.some((each) => each.startsWith("*:")))) return 'proto name "*" not known';
  const outsideGrants = JSON.stringify({ ...data, grants: undefined }).split('"');
  const ambiguous = outsideGrants.find(
    (each) => each.includes("@") && users.filter((user) => fits(user, each)).length > 1,
  );
  if (ambiguous && minor >= 29) return `multiple users found: token "${ambiguous}"`;
  const icmp = data.tests?.find(({ proto }) => proto === "icmp");
  return icmp && 'test(s) failed: test protocol must be tcp, udp, sctp, or empty: "icmp"';
}

export function autoApproves(text: string, node, route: string): boolean {
  const { autoApprovers: { routes = {}, exitNode = [] } = {}, groups = {} } = policyData(text);
  const [address, length] = ipaddr.parseCIDR(route);
  const covering = Object.keys(routes).filter((prefix) => {
    const [start, bits] = ipaddr.parseCIDR(prefix);
    return start.kind() === address.kind() && bits <= length && address.match(start, bits);
  });
  return (length === 0 ? exitNode : covering.flatMap((prefix) => routes[prefix]))
    .flatMap((approver) => groups[approver] ?? approver)
    .some((approver) => (node.tags.length > 0 ? node.tags.includes(approver) : fits(node.user, approver)));
}
