import { expect, it } from "vitest";
import { autoApprovedRoutes, diffAccess } from "../../../../src/systems/tailscale/policy/index.js";
import { grant, stateOf, withDevice } from "./sample-tailnet.js";

const rows = ({ items }) => items.map(({ src, dst, access }) => `${src.names} > ${dst.names}: ${access}`);
const VIA6 = "fd7a:115c:a1e0:b1a:0:7:a01:100/120";
const sections = {
  grants: [
    grant("group:eng", "10.0.0.0/8", "tcp:22"),
    grant("sales@example.org", "autogroup:internet"),
    grant("10.0.0.0/16", "tag:db", "tcp:5432"),
    grant("tag:web", VIA6, "tcp:80"),
  ],
};
const withRoutes = (name, ...routes) => stateOf(sections, withDevice(name, { routes }));

it.each([
  ["router", [], ["10.0.0.0/16"], ["group:eng > 10.0.0.0/16: tcp:22", "10.0.0.0/16 > tag:db: tcp:5432"]],
  ["router", ["10.0.0.0/16"], ["10.0.0.0/15"], ["group:eng > 10.1.0.0/16: tcp:22"]],
  ["router", [], [VIA6], [`tag:web > ${VIA6}: tcp:80`]],
  ["exit", [], ["0.0.0.0/0", "::/0"], ["sales@example.org > autogroup:internet: all ports"]],
])("routing by %s from %j to %j is a gain, and the way back a loss", (name, from, to, expected) => {
  const [less, more] = [withRoutes(name, ...from), withRoutes(name, ...to)];
  const [approval, withdrawal] = [diffAccess(less, more), diffAccess(more, less)];
  expect([approval.widens, rows(approval.gained), rows(approval.lost)]).toEqual([true, expected, []]);
  expect([rows(withdrawal.gained), rows(withdrawal.lost)]).toEqual([[], expected]);
});

it("names a second router, though it gives nobody new access", () => {
  expect(diffAccess(stateOf(sections), withRoutes("db", "10.0.0.0/16", "::/0"))).toMatchObject({
    widens: true,
    gained: { pairs: 0 },
    routes: { approved: ["10.0.0.0/16, the internet (exit node) via db"], withdrawn: [] },
  });
});

it("says when allow-all ends or begins, whether it is implied or written", () => {
  const change = (before, after) => diffAccess(stateOf(before), stateOf(after)).allowAll;
  const written = { grants: [grant("*", "*")] };
  expect([change({}, sections), change(written, sections), change(sections, {}), change({}, written)]).toEqual([
    "ends",
    "ends",
    "begins",
    undefined,
  ]);
});

it("auto-approves a part of an approver's route, and an exit node only by exitNode", () => {
  const pendingRoutes = ["10.1.0.0/24", "10.0.0.0/7", "0.0.0.0/0"];
  const approved = (autoApprovers) =>
    autoApprovedRoutes(
      stateOf({ autoApprovers }, withDevice("dev-laptop", { pendingRoutes })),
      "pendingRoutes",
    ).flatMap(({ routes }) => routes);
  expect(approved({ routes: { "10.0.0.0/8": ["group:eng"] }, exitNode: ["tag:exit"] })).toEqual(["10.1.0.0/24"]);
  expect(approved({ routes: { "0.0.0.0/0": ["dev@example.com"] } })).toEqual(pendingRoutes.slice(0, 2));
  expect(approved({ exitNode: ["group:eng"] })).toEqual(["0.0.0.0/0"]);
});
