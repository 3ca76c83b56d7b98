import type { MapRow } from "../../routes/rows.js";
import { targetText } from "../../routes/target-text.js";
import type { ShownExposure } from "./exposure-diff.js";

// The console's page bundles this file, so it imports nothing of Node.

const rowText = ({ audience, entry, protection, ...row }: MapRow): string =>
  `${entry} -> ${targetText(row)} (${audience}, ${{ none: "no protection", unknown: "protection unknown" }[protection] ?? protection})`;

export function exposureLines({ opened, closed, changed, notShown }: ShownExposure): string[] {
  return [
    ...opened.map((row) => `+ opens ${rowText(row)}`),
    ...changed.map(({ before, settings, inheritedBy, ...row }) => {
      const earlier = (["audience", "target", "protection"] as const).filter((key) => before[key] !== row[key]);
      const notes = [
        ...earlier.map((key) => `its ${key} was ${before[key]}`),
        ...(settings ? [`${settings.join(", ")} changed`] : []),
        ...(inheritedBy ? [`${inheritedBy} takes its requests`] : []),
      ];
      return [`~ changes ${rowText(row)}`, ...notes].join("; ");
    }),
    ...closed.map((row) => `- closes ${rowText(row)}`),
    ...(notShown ? [`  and ${notShown} more`] : []),
  ];
}

/** A diff with the change of the map above it, one line a row. */
export function withExposure(diff: string, exposure: ShownExposure | undefined): string {
  const lines = exposure && diff !== "" ? exposureLines(exposure) : [];
  return lines.length > 0 ? ["=== exposure", ...lines, diff].join("\n") : diff;
}
