import { describe } from "vitest";
import { engineContract } from "./engine-contract.js";

describe("the builtin engine", () => {
  engineContract(() => ({ engine: "builtin" }));
});
