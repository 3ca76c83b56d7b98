import { isIP } from "node:net";
import ipaddr from "ipaddr.js";
import { z } from "zod";
import { normalizeHost } from "../../formats/address.js";
import { protectUrl } from "../../systems/tailscale/api/destination-url.js";
import { TAILSCALE_TAG } from "../../systems/tailscale/api/model.js";

/** Headscale lacks the tool. */
export const HOSTED = { requires: "tailscale-hosted" };
/** Listed only with `--toolsets default,tailscale-extra`. */
export const EXTRA = { ...HOSTED, toolset: "tailscale-extra" };

/** Tailscale lacks the tool. It is listed only with `--toolsets default,tailscale-extra`. */
export const HEADSCALE_EXTRA = { ...EXTRA, requires: "headscale" };

export const id = z.string().trim().min(1).max(300);
export const deviceId = id.describe("Id, name or address");
export const userId = id.describe("Id or login name");
export const secretArgument = z.string().min(1).describe("${ENV}, file:, vault: or the value");

export const tags = z.array(
  z.string().regex(TAILSCALE_TAG, 'expected a tag such as "tag:web": letters, digits and dashes'),
);

/** Headscale takes more characters than Tailscale, so the plan checks the rest. */
export const deviceTags = z.array(
  z
    .string()
    .max(300)
    .regex(/^tag:\S+$/i, 'expected a tag such as "tag:web"'),
);

export const policy = z.union([z.string(), z.record(z.string(), z.unknown())]).describe("HuJSON text or an object");

export const domain = z
  .string()
  .transform(normalizeHost)
  .refine((name) => /^[\w-]+(\.[\w-]+)*$/.test(name), "expected a domain name");

export const nameserver = z
  .string()
  .trim()
  .refine(
    (text) => isIP(text) !== 0 || URL.parse(text)?.protocol === "https:",
    "expected an IP address or an https:// resolver",
  );

/** In the spelling that the server reports, so that a route which is already approved is recognised. */
export const route = z.string().transform((text, check) => {
  const [address = "", length] = text.trim().split("/");
  if (isIP(address) === 0 || !ipaddr.isValidCIDR(text.trim())) {
    check.addIssue({ code: "custom", message: 'expected a CIDR such as "10.0.0.0/24"' });
    return z.NEVER;
  }
  const start = (isIP(address) === 4 ? ipaddr.IPv4 : ipaddr.IPv6).networkAddressFromCIDR(text.trim()).toString();
  const network = `${start}/${Number(length)}`;
  if (start !== ipaddr.parse(address).toString()) {
    check.addIssue({ code: "custom", message: `${text} has host bits set; its network is ${network}` });
  }
  return network;
});

/** Where tailnet data is sent. */
export const destinationUrl = z.string().refine((text) => {
  protectUrl(text);
  return /^https?:$/.test(URL.parse(text)?.protocol ?? "");
}, "expected an https:// URL");
