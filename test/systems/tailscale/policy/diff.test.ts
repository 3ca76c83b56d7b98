import { describe, expect, it } from "vitest";
import { diffAccess } from "../../../../src/systems/tailscale/policy/index.js";
import { device, grant, sshRule, stateOf, tailnet, withDevice } from "./sample-tailnet.js";

const diff = (before, after) => diffAccess(stateOf({ grants: [], ...before }), stateOf({ grants: [], ...after }));
const rows = ({ items }) =>
  items.map(
    ({ src, dst, access, note }) =>
      `${src.names.join(", ")} > ${dst.names.join(", ")}: ${access}${note ? ` [${note}]` : ""}`,
  );

describe("an access diff", () => {
  it("shows a new rule as one group, in the rule's own words", () => {
    const result = diff({}, { grants: [grant("group:eng", "tag:web", "tcp:443 tcp:80")] });
    expect(result).toEqual({
      summary: "Access is gained for 6 source-destination pairs; none is lost.",
      widens: true,
      gained: {
        items: [
          {
            kind: "network",
            src: { names: ["group:eng"], devices: 3 },
            dst: { names: ["tag:web"], devices: 2 },
            access: "tcp:80,443",
            rule: "grants[0]",
            line: expect.any(Number),
          },
        ],
        total: 1,
        pairs: 6,
      },
      lost: { items: [], total: 0, pairs: 0 },
    });
  });

  it("finds nothing when the same access is written another way", () => {
    const acls = [{ action: "accept", src: ["owner@example.com", "dev@example.com"], dst: ["tag:db:80-90,91"] }];
    const result = diff(
      { acls },
      { grants: [grant("group:eng", "tag:db", "tcp:80-91"), grant("group:eng", "tag:db", "udp:80-91")] },
    );
    expect(result).toMatchObject({ summary: "Nobody gains or loses access.", widens: false });
  });

  it("shows only the ports that are new", () => {
    const result = diff({ grants: [grant("tag:web", "tag:db", "22")] }, { grants: [grant("tag:web", "tag:db")] });
    expect([rows(result.gained), rows(result.lost)]).toEqual([["tag:web > tag:db: all ports except tcp+udp:22"], []]);
  });

  it("names the user who leaves a group", () => {
    const grants = [grant("group:eng", "tag:db")];
    const result = diff({ grants }, { grants, groups: { "group:eng": ["owner@example.com"] } });
    expect([result.widens, rows(result.lost)]).toEqual([false, ["dev@example.com > tag:db: all ports"]]);
  });

  it("sees that deleting the last section opens everything", () => {
    expect(rows(diff({}, { grants: undefined }).gained)[0]).toBe("* > *: all ports");
  });

  it("describes the end of allow-all by its exceptions", () => {
    const { widens, lost } = diff({ grants: undefined }, { grants: [grant("*", "tag:db", "tcp:5432")] });
    expect(widens).toBe(false);
    expect(rows(lost)).toContain("* > * except db (tag:db): all ports");
    expect(rows(lost)).toContain("* except db (tag:db) > db (tag:db): all ports except tcp:5432");
  });

  it("shows what a device gains and loses with a tag", () => {
    const sections = { grants: [grant("group:eng", "tag:db", "22"), grant("tag:web", "tag:db", "5432")] };
    const result = diffAccess(stateOf(sections), stateOf(sections, withDevice("dev-phone", { tags: ["tag:web"] })));
    expect(rows(result.gained)).toEqual(["dev-phone (tag:web) > tag:db: tcp+udp:5432"]);
    expect(rows(result.lost)).toEqual(["dev-phone (dev@example.com) > tag:db: tcp+udp:22"]);
  });

  it("counts a rule for a tag without devices, or for a route to come, as widening", () => {
    expect(diff({}, { tagOwners: { "tag:ci": [] }, grants: [grant("tag:ci", "*")] }).widens).toBe(true);
    const routed = diff({}, { grants: [grant("group:eng", "172.16.0.0/12", "*", { via: ["tag:router"] })] });
    expect(routed).toMatchObject({ widens: true, notes: [expect.stringContaining("grants[0]")] });
  });

  it("folds autogroup:self into one group", () => {
    const result = diff({}, { grants: [grant("autogroup:member", "autogroup:self")] });
    expect([rows(result.gained), result.gained.pairs]).toEqual([["dev@example.com > their own devices: all ports"], 2]);
  });

  it("says when only one address family is lost", () => {
    const { lost } = diff({ grants: [grant("tag:web", "tag:db")] }, { grants: [grant("tag:web", "100.64.0.7")] });
    expect(rows(lost)).toEqual(["tag:web > tag:db: all ports [over IPv6 only]"]);
  });

  it("treats a stricter posture as a possible loss, and a looser one as widening", () => {
    const guarded = (...conditions) => ({
      postures: { "posture:ok": conditions },
      grants: [grant("group:eng", "tag:db", "*", { srcPosture: ["posture:ok"] })],
    });
    const [loose, strict] = [guarded("node:os == 'macos'"), guarded("node:os == 'macos'", "node:tsVersion > '1.60'")];
    const added = diff({ grants: [grant("group:eng", "tag:db")] }, loose);
    expect([added.widens, rows(added.lost)]).toEqual([
      false,
      ["group:eng > tag:db: all ports [stays allowed if the source meets posture:ok]"],
    ]);
    expect([diff(loose, strict).widens, diff(strict, loose).widens]).toEqual([false, true]);
  });

  it("treats dropping an SSH check as widening, and adding one as a loss", () => {
    const [check, accept] = ["check", "accept"].map((action) => ({
      ssh: [sshRule(action, "group:eng", "tag:db", "root")],
    }));
    expect(rows(diff(check, accept).gained)).toEqual([
      "group:eng > tag:db: ssh as root [was already allowed with a check]",
    ]);
    expect(diff(accept, check)).toMatchObject({ widens: false, lost: { total: 1 } });
  });

  it("describes SSH accounts", () => {
    const as = (users) => ({ ssh: [sshRule("accept", "group:eng", "tag:db", users)] });
    expect(rows(diff(as("deploy"), as("autogroup:nonroot")).gained)).toEqual([
      "group:eng > tag:db: ssh as any non-root user except deploy",
    ]);
    expect(rows(diff({}, as("localpart:*@example.com")).gained)).toEqual(["group:eng > tag:db: ssh as their own name"]);
  });

  it("shows changed app capabilities, synced groups and sections that it does not compare", () => {
    const drive = (access) => [
      { src: ["group:sre@example.com"], dst: ["tag:db"], app: { "tailscale.com/cap/drive": [{ access }] } },
    ];
    const result = diff(
      { grants: drive("ro") },
      { grants: drive("rw"), nodeAttrs: [{ target: ["*"], attr: ["funnel"] }] },
    );
    expect(rows(result.gained)).toEqual(['group:sre@example.com > tag:db: tailscale.com/cap/drive {"access":"rw"}']);
    expect(result.notes).toEqual([expect.stringContaining("synced"), expect.stringContaining("nodeAttrs")]);
  });

  const funnel = (...target) => ({ nodeAttrs: [{ target, attr: ["funnel"] }] });
  const routes = (route, ...approvers) => ({ autoApprovers: { routes: { [route]: approvers } } });
  const owners = (...names) => ({ tagOwners: { "tag:db": names } });

  it.each([
    [{}, funnel("tag:db"), ["tag:db may publish to the internet with Funnel"]],
    [funnel("autogroup:member"), funnel("*"), ["every device may publish to the internet with Funnel"]],
    [funnel("autogroup:member"), funnel("group:eng"), []],
    [funnel("*"), {}, []],
    [{}, { nodeAttrs: [{ target: ["*"], attr: ["randomize-client-port"] }] }, []],
    [owners(), owners("group:eng"), ["group:eng may assign tag:db"]],
    [owners(), owners("autogroup:admin"), []],
    [owners("group:eng"), owners("dev@example.com"), []],
    [{}, { groups: { "group:eng": ["sales@example.org"] } }, ["sales@example.org may assign tag:web"]],
    [routes("10.0.0.0/8", "tag:router"), routes("10.1.0.0/16", "tag:router"), []],
    [
      routes("10.1.0.0/16", "tag:router"),
      routes("10.0.0.0/8", "tag:router"),
      ["tag:router may route 10.0.0.0/8 without approval"],
    ],
    [{}, { autoApprovers: { exitNode: ["tag:exit"] } }, ["tag:exit may be an exit node without approval"]],
  ])("from %j to %j permits %j", (before, after, expected) => {
    const { widens, permissions } = diff(before, after);
    expect([widens, permissions?.items ?? []]).toEqual([expected.length > 0, expected]);
  });

  it("widens when a new tag lets a device use Funnel", () => {
    const sections = { grants: [], ...funnel("tag:web") };
    const result = diffAccess(stateOf(sections), stateOf(sections, withDevice("db", { tags: ["tag:web"] })));
    expect(result).toMatchObject({
      widens: true,
      summary: "Newly permitted: db may publish to the internet with Funnel.",
    });
  });

  it("shows what the group of another tailnet gains, although members have it already", () => {
    const members = grant("autogroup:member", "tag:db", "tcp:22");
    const result = diff({ grants: [members] }, { grants: [members, grant("group://partner/eng", "tag:db", "tcp:22")] });
    expect(rows(result.gained)).toEqual(["group://partner/eng > tag:db: tcp:22"]);
  });

  it("stays small for a large change, with true totals", () => {
    const tags = Array.from({ length: 200 }, (_, index) => `tag:t${index}`);
    const net = {
      ...tailnet,
      devices: [...tailnet.devices, ...tags.map((tag, index) => device(index + 10, `d${index}`, { tags: [tag] }))],
    };
    const tagOwners = Object.fromEntries(tags.map((tag) => [tag, []]));
    const state = (ip) => stateOf({ tagOwners, grants: tags.map((tag) => grant("group:eng", tag, ip)) }, net);
    const result = diffAccess(state("22"), state("443"), { limit: 500 });
    expect(result.gained).toMatchObject({ total: 200, pairs: 600 });
    expect(Buffer.byteLength(JSON.stringify(result))).toBeLessThan(15_000);
  });
});
