import fc from "fast-check";
import { expect, test } from "vitest";
import { readEntries, slotsOf, withEntries, withEntry } from "../../../src/systems/tailscale/policy-editing/entries.js";
import { policyData } from "../../fakes/tailscale-routing.js";

const rule = fc.integer({ min: 0, max: 5 }).map((port) => ({ src: ["*"], dst: ["*"], ip: [String(port)] }));
const edit = fc.record({ item: rule, add: fc.boolean(), index: fc.nat(6) });

test("writing back the entries that were read restores the rules, their order, and a missing section", () => {
  fc.assert(
    fc.property(
      fc.option(fc.array(rule, { maxLength: 6 }), { nil: undefined }),
      fc.array(edit, { maxLength: 4 }),
      (grants, edits) => {
        const text = JSON.stringify({ hosts: { a: "10.0.0.1" }, grants }, null, 2);
        const wanted = edits.map(({ item, add, index }) => ({
          path: ["grants"],
          item,
          value: add ? item : undefined,
          copies: [{ index }],
        }));
        const slots = slotsOf(wanted);
        const edited = withEntries(text, readEntries(wanted.reduce(withEntry, text), slots));
        if (grants) expect(policyData(edited).grants).toBeInstanceOf(Array);
        expect(policyData(withEntries(edited, readEntries(text, slots)))).toEqual(policyData(text));
      },
    ),
    { seed: 6, numRuns: 300 },
  );
});
