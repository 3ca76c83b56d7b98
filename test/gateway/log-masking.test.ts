import fc from "fast-check";
import { expect, test } from "vitest";
import { LogMask } from "../../src/gateway/log-masking.js";

const LONG = "abcdefghijklmnopqrstuvwxyz";
const visit = { startedAt: 0, latencyMs: 1, method: "GET", host: "a.test", status: 200, bytesUp: 0, bytesDown: 0 };
const logged = (fields) => new LogMask(["X-Mine", "who"]).apply({ ...visit, url: "/", rawHeaders: [], ...fields });

test.each([
  ["Authorization", `Bearer ${LONG}`, "Bearer abcd****xyz"],
  ["Authorization", `Bearer ${LONG.slice(0, 19)}`, "Bearer ****"],
  ["Authorization", `basic ${LONG}`, "basic ****"],
  ["Authorization", LONG, "abcd****xyz"],
  ["Proxy-Authorization", `Negotiate ${LONG}`, "Negotiate abcd****xyz"],
  ["Cookie", `a=${LONG}; ${LONG}==;${LONG}`, "a=****; ****; ****"],
  ["X-Api-Key", LONG, "abcd****xyz"],
  ["Api-Key", "correct horse battery staple", "corr****ple"],
  ["X-Api-Token", "short", "****"],
  ["CF-Access-Jwt-Assertion", LONG, "abcd****xyz"],
  ["x-mine", "anything", "****"],
  ["Referer", "https://me:pw@a.test/?a=1&sig=2#id_token=3", "https://****@a.test/?a=1&sig=****#id_token=****"],
  ["X-Original-Url", "/a?password=1", "/a?password=****"],
  ["Accept", "text/html;q=0.9,*/*;q=0.8", "text/html;q=0.9,*/*;q=0.8"],
])("the header %s: %s is logged as %s", (name, value, shown) => {
  expect(logged({ rawHeaders: [name, value] }).headers).toEqual([[name.toLowerCase(), shown]]);
});

test.each([
  [`/?apiKey=${LONG}&page=2`, "/?apiKey=abcd****xyz&page=2"],
  ["/?code=1&zipcode=2&author=3&keyword=4", "/?code=****&zipcode=2&author=3&keyword=4"],
  ["/?%74oken=1&user[password]=2&WHO=3", "/?%74oken=****&user[password]=****&WHO=****"],
  ["/?next=%2Fcb%3Ftoken%3D1&back=%2Fa%3Fb%3D1", "/?next=****&back=%2Fa%3Fb%3D1"],
  ["/?next=%252Fcb%253Ftoken%253D1", "/?next=****"],
  ["/a;jsessionid=1", "/a;jsessionid=****"],
  ["/?b=%zz&c=50%25", "/?b=%zz&c=50%25"],
])("the path %s is logged as %s", (url, shown) => {
  expect(logged({ url }).path).toBe(shown);
});

test("a secret parameter is masked whatever stands around it", () => {
  const around = fc.string({ unit: fc.constantFrom(..."a = & ? ; / % # @ : 2".split(" ")) });
  fc.assert(
    fc.property(around, around, (before, after) => {
      expect(logged({ url: `/${before}&token=CANARY&${after}` }).path).not.toContain("CANARY");
    }),
    { seed: 1, numRuns: 2000 },
  );
});

test("a request of any size makes a line of bounded size", () => {
  const huge = '"'.repeat(20_000);
  const rawHeaders = Array.from({ length: 2000 }, () => huge);
  const entry = logged({ url: huge, host: huge, method: huge, rawHeaders });
  expect(JSON.stringify(entry).length).toBeLessThan(16_000);
  expect(entry.headers.at(-1)).toEqual(["…", expect.stringMatching(/^\d+ more$/)]);
});
