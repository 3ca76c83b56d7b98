import { encode } from "uqr";
import { svg } from "./dom.js";

/** Black on white in both colour schemes, since some cameras read no other. */
export function qrCode(text: string): SVGElement {
  const { data, size } = encode(text, { border: 3, ecc: "M" });
  const squares = data.flatMap((line, y) => line.map((isDark, x) => (isDark ? `M${x} ${y}h1v1h-1z` : "")));
  return svg(
    "svg",
    { class: "qr", viewBox: `0 0 ${size} ${size}`, role: "img", "aria-label": "QR code of the link" },
    svg("path", { d: squares.join("") }),
  );
}
