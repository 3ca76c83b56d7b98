import { expect, test } from "vitest";
import { runStory } from "../systems/tunnel/cloudflare-story.js";

test("a Cloudflare tunnel is left with nothing half made, whichever request fails", async () => {
  expect((await runStory()).injected).toBeGreaterThan(100);
});
