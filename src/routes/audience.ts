/** Who can come in, the widest first. */
export const AUDIENCES = ["internet", "tailnet", "overlay", "lan", "local"] as const;

export type Audience = (typeof AUDIENCES)[number];

export const widestFirst = (a: { audience: Audience }, b: { audience: Audience }): number =>
  AUDIENCES.indexOf(a.audience) - AUDIENCES.indexOf(b.audience);
