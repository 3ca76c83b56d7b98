import { z } from "zod";
import { duration } from "../../formats/duration.js";
import { AUDIENCES } from "../../routes/audience.js";
import { parseRange } from "../../routes/ports.js";
import { SENSITIVE_CLASSES } from "../../routes/sensitive.js";

/** One value stands for a list of one. */
const listOf = <T extends z.ZodType>(item: T) =>
  z
    .preprocess(
      (value) => (Array.isArray(value) ? value : [value]),
      z.array(item).min(1, "an empty list matches nothing; give a value, or leave the key out"),
    )
    .optional();

const NOT_PORTS = 'expected a port such as 22, or a range such as "6000-6100"';

const portRange = z.union([z.number(), z.string()], NOT_PORTS).transform((value, context) => {
  const { low = 0, high = 0 } = parseRange(String(value)) ?? {};
  if (low >= 1 && low <= high && high <= 65_535) return { low, high };
  context.addIssue(NOT_PORTS);
  return z.NEVER;
});

const pattern = z.string().min(1).max(1000);

/** Only the registry knows the names, so they are checked with the rest of the settings, before every write. */
export const systemName = z.string();

/** The `guard` section, as far as it names systems. */
export function guardNaming(systems: string[]): z.ZodType {
  const naming = z.array(z.object({ system: listOf(z.enum(systems)) })).optional();
  return z.object({ rules: naming, autoApprove: naming });
}

const selectors = {
  audience: listOf(z.enum(AUDIENCES)),
  system: listOf(systemName),
  entry: listOf(pattern),
  ports: listOf(portRange),
  except: listOf(pattern),
};

const rule = z
  .strictObject({
    ...selectors,
    sensitive: listOf(z.enum(SENSITIVE_CLASSES)),
    deny: z.boolean().optional(),
    requireProtection: z.boolean().optional(),
    maxTtl: duration.optional(),
    keepOpen: z.boolean().optional(),
  })
  .refine(
    ({ deny, requireProtection, maxTtl, keepOpen }) => deny || requireProtection || maxTtl || keepOpen,
    "a rule needs one of deny: true, requireProtection: true, maxTtl and keepOpen: true",
  )
  .refine(({ deny, keepOpen }) => !(deny && keepOpen), "a rule cannot have both deny and keepOpen");

/** `guard.rules`: what the owner demands of the rows of the exposure map. */
export const rules = z.array(rule, 'expected a list; start each rule with "- "');

export type Rule = z.output<typeof rule>;

const standingApproval = z
  .strictObject({ ...selectors, requireProtection: z.boolean().optional(), maxTtl: duration.optional() })
  .refine(
    (entry) => Object.values(entry).some(Boolean),
    "an empty entry would approve every opening; give it an audience",
  );

/** `guard.autoApprove`: the rows that an agent may open without asking. */
export const standingApprovals = z.array(standingApproval, 'expected a list; start each entry with "- "');

export type StandingApproval = z.output<typeof standingApproval>;
