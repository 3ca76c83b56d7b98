import { jsonFormat } from "../../../../src/formats/json/index.js";
import type { AccessState, Policy, Tailnet, TailnetDevice } from "../../../../src/systems/tailscale/policy/index.js";

export function device(number: number, name: string, rest: Partial<TailnetDevice>): TailnetDevice {
  const addresses = [`100.64.0.${number}`, `fd7a:115c:a1e0::${number}`];
  return { id: `n${number}`, name: `${name}.example.ts.net`, addresses, ...rest };
}

export const tailnet: Tailnet = {
  users: [
    { loginName: "owner@example.com", role: "owner" },
    { loginName: "dev@example.com", role: "member" },
    { loginName: "sales@example.org", role: "member" },
  ],
  devices: [
    device(1, "owner-laptop", { user: "owner@example.com" }),
    device(2, "dev-laptop", { user: "dev@example.com" }),
    device(3, "dev-phone", { user: "dev@example.com" }),
    device(4, "sales-laptop", { user: "sales@example.org" }),
    device(5, "web-1", { user: "dev@example.com", tags: ["tag:web"] }),
    device(6, "web-2", { tags: ["tag:web"] }),
    device(7, "db", { tags: ["tag:db"] }),
    device(8, "router", { tags: ["tag:router"], routes: ["10.0.0.0/16"] }),
    device(9, "exit", { tags: ["tag:exit"], routes: ["0.0.0.0/0", "::/0"] }),
  ],
};

const definitions = {
  groups: { "group:eng": ["owner@example.com", "dev@example.com"] },
  tagOwners: { "tag:web": ["group:eng"], "tag:db": [], "tag:router": [], "tag:exit": [] },
};

export function parsePolicy(text: string): Policy {
  return jsonFormat.parse(text, "policy.hujson");
}

/** The sections, on top of a group and the tags that the sample tailnet uses. */
export function policyOf(sections: object): Policy {
  return parsePolicy(JSON.stringify({ ...definitions, ...sections }, null, 1));
}

export function stateOf(sections: object, net = tailnet): AccessState {
  return { policy: policyOf(sections), tailnet: net };
}

export function grant(src: string, dst: string, ip = "*", rest: object = {}): object {
  return { src: src.split(" "), dst: dst.split(" "), ip: ip.split(" "), ...rest };
}

export function sshRule(action: string, src: string, dst: string, users: string, rest: object = {}): object {
  return { action, src: src.split(" "), dst: dst.split(" "), users: users.split(" "), ...rest };
}

export function withDevice(name: string, change: Partial<TailnetDevice>): Tailnet {
  return {
    ...tailnet,
    devices: tailnet.devices.map((one) => (one.name.startsWith(`${name}.`) ? { ...one, ...change } : one)),
  };
}
