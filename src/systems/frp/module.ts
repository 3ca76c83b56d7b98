import type { AnyKind } from "../../changes/kind.js";

export const kinds: AnyKind[] = [];
