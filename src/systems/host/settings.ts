import { z } from "zod";
import { isLoopback, splitHostPort } from "../../formats/address.js";
import type { Instance } from "../../instance/instance.js";

const nginx = z.strictObject(
  {
    /** "-T" is added to it. */
    command: z.array(z.string().min(1), "expected a list, such as [sudo, -n, nginx]").min(1).default(["nginx"]),
    config: z.string().min(1).optional(),
  },
  "expected true, or a mapping with command or config",
);

/** As in a Caddyfile. A Unix socket becomes its path. */
const adminAddress = z.string().transform((text, context) => {
  const found = /^unix\/(.+)/.exec(text)?.[1] ?? splitHostPort(text.replace(/^http:\/\/|\/$/g, ""));
  if (typeof found === "string" || (found && isLoopback(found.host) && found.port <= 65_535)) return found;
  context.addIssue('expected a loopback address such as "localhost:2019", or a socket as "unix//run/caddy/admin.sock"');
  return z.NEVER;
});

const caddy = z.strictObject(
  { admin: adminAddress.prefault("localhost:2019") },
  "expected true, or a mapping with admin",
);

const firewall = z.strictObject(
  {
    /** What goes before "nft" and "iptables-save". */
    command: z.array(z.string().min(1), "expected a list, such as [sudo, -n]").default([]),
  },
  "expected true, or a mapping with command",
);

const NOT_AN_API = 'expected the address of Traefik\'s API without a login in it, such as "http://127.0.0.1:8080"';

const traefik = z.strictObject(
  {
    api: z
      .string(NOT_AN_API)
      .transform((text) => text.replace(/^(?!\w+:\/\/)/, "http://").replace(/\/(api\/?|dashboard\/?)?$/, ""))
      .refine((text) => /^https?:\/\/[^@?#]+$/.test(text) && URL.canParse(text), NOT_AN_API)
      .prefault("http://127.0.0.1:8080"),
  },
  "expected true, or a mapping with api",
);

/** `true`, or the key alone, means the defaults. */
const switchable = <T extends z.ZodType>(settings: T) =>
  z.preprocess(
    (value) => (value === true || value === null ? {} : value === false ? undefined : value),
    settings.optional(),
  );

const schema = z.strictObject({
  docker: z
    .string('expected the path of Docker\'s socket, such as "/var/run/docker.sock"')
    .transform((text) => text.replace(/^unix:\/\//, ""))
    .refine((path) => /^(?!\w+:\/\/)./.test(path), 'expected the path of a Unix socket, such as "/var/run/docker.sock"')
    .optional(),
  nginx: switchable(nginx).optional(),
  caddy: switchable(caddy).optional(),
  traefik: switchable(traefik).optional(),
  firewall: switchable(firewall).optional(),
});

export type NginxSettings = z.output<typeof nginx>;
export type FirewallSettings = z.output<typeof firewall>;
export type HostSettings = z.output<typeof schema>;

export function hostSettings(instance: Instance): HostSettings {
  return instance.section("host", schema);
}
