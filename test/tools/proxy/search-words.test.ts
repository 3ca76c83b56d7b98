import { expect, test } from "vitest";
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
