import { expect, test } from "vitest";
import { DOMAINS } from "../../../src/tools/toolsets.js";
import { connect } from "../../support/agent.js";
import { newInstance } from "../../support/instance.js";

// A keyword search ranks the tunnel tools first by their names, unless add_service has the other words too.
test("add_service's description and search hint have each word of the usual first request", async () => {
  const { tools } = await (await connect(newInstance())).client.listTools();
  const { description, _meta } = tools.find(({ name }) => name === "add_service");
  const words = "route api.localhost to port 3000".split(" ");
  for (const text of [description, _meta["anthropic/searchHint"]]) {
    expect(text.toLowerCase().split(/[ ,]+/)).toEqual(expect.arrayContaining(words));
  }
});

test.each([[[]], [["--profile", "compact"]]])(
  "a client gets the search hint that stands on the tool, with %j",
  async (flags) => {
    const defined = Object.values({ ...(await DOMAINS.core()), ...(await DOMAINS.proxy()) });
    const { tools } = await (await connect(newInstance(), flags)).client.listTools();
    const sent = tools.map(({ _meta }) => _meta?.["anthropic/searchHint"]);
    expect(sent).toEqual(tools.map(({ name }) => defined.find((tool) => tool.name === name)?.searchHint));
    expect(sent.filter(Boolean).length).toBeGreaterThan(3);
  },
);
