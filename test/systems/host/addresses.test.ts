import { expect, test } from "vitest";
import { OwnAddresses } from "../../../src/systems/host/addresses.js";

test.each([
  ["127.0.0.53", [], "local"],
  ["192.168.1.5", [], "lan"],
  ["fd00::1", [], "lan"],
  ["224.0.0.251", [], "lan"],
  ["100.101.102.103", [], "tailnet"],
  ["fd7a:115c:a1e0::1", [], "tailnet"],
  ["203.0.113.7", [], "internet"],
  ["0.0.0.0", ["127.0.0.1"], "lan"],
  ["0.0.0.0", ["10.0.0.2", "100.64.0.1"], "tailnet"],
  ["0.0.0.0", ["10.0.0.2", "2001:db8::1"], "lan"],
  ["::", ["10.0.0.2", "2001:db8::1"], "internet"],
  ["::", ["203.0.113.7", "fe80::1"], "internet"],
])("%s on a machine with %j is open to: %s", (address, own, audience) => {
  expect(new OwnAddresses(own).audienceOf(address)).toBe(audience);
});
