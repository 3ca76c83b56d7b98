import { expect, test } from "vitest";
import { matcherFor } from "../../src/exposure/search-terms.js";

test.each([
  ["5432", "tag:db:5000-6000", "dst", true],
  ["5432", "tcp:80,5432", "ip", true],
  ["5432", "5432", "localPort", true],
  ["5432", "5432", "weight", false],
  ["543", "localhost:5432", "target", false],
  ["443", "https://example.com/a", "service", true],
  ["1", "fd7a::1", "addresses", false],
  ["localhost", "http://127.0.0.1:3000", "service", true],
  ["localhost", "api.localhost", "host", false],
  ["127.0.0.1:3000", "http://[::1]:3000/x", "service", true],
  ["127.0.0.1:3000", "localhost:3001", "target", false],
  ["10.0.0.5", "10.0.0.0/24:22", "dst", true],
  ["10.0.0.5", "10.0.0.50", "dst", false],
  ["10.0.0.0/8", "http://10.1.2.3:80/9", "service", true],
  ["app.example.com", "*.example.com", "hostname", true],
  ["example.com", "https://app.example.com", "entry", true],
  ["ann@example.com", "joann@example.com", "src", false],
  ["Ann", "ann@example.com", "src", true],
  ["tag:db", "tag:db:5432", "dst", true],
  ["tag:db", "tag:db-test:5432", "dst", false],
  ["#staff", "staff", "roleAttributes", true],
])("%s in %s (%s): %s", (text, value, key, expected) => {
  expect(matcherFor(text)(value, key)).toBe(expected);
});
