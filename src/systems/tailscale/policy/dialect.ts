/** The control server whose rules a policy is read by. */
export interface Dialect {
  /** As messages call it. */
  name: string;
  headscale: boolean;
  /** Headscale 0.28, whose rules differ from those of 0.29 and later. */
  legacy: boolean;
  /** The form in which two names of users, groups, tags or hosts are compared. */
  keyOf(name: string): string;
}

export const TAILSCALE: Dialect = {
  name: "Tailscale",
  headscale: false,
  legacy: false,
  keyOf: (name) => name.toLowerCase(),
};

/** `minor` is 28 for Headscale 0.28. Without it, the rules of the newest known release apply. */
export function headscaleDialect(minor = Infinity): Dialect {
  const legacy = minor <= 28;
  return { name: legacy ? "Headscale 0.28" : "Headscale", headscale: true, legacy, keyOf: (name) => name };
}

/** The keys of a policy that came with Headscale 0.29. */
export const NEWER_HEADSCALE_KEYS = ["grants", "nodeAttrs", "tests", "sshTests", "randomizeClientPort", "acceptEnv"];
