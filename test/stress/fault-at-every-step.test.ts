import { expect, test } from "vitest";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";
import { addBoth, callWithFault, expectJournalAgreesWithFile } from "../support/interrupted-write.js";

const port = await heldPort();

test("a process killed at any step of a batch leaves it made whole or not at all", async () => {
  const instance = newInstance();
  let acknowledged;
  for (let step = 1; !acknowledged; step++) {
    acknowledged = await callWithFault(instance, `kill:${step}`, "change_batch", addBoth(`k${step}`));
    await expectJournalAgreesWithFile(instance);
  }
  const recovered = instance.journal().filter((record) => record.recovered);
  expect(new Set(recovered.map(({ status }) => status))).toEqual(new Set(["failed", "rolled_back", "applied"]));

  const { changeId } = recovered.find(({ status }) => status === "applied");
  expect((await instance.cli("undo", changeId)).stdout).toContain("Applied as");
});

test("a disk that fills at any step gives a clear error and tears no file", async () => {
  const instance = newInstance();
  let result;
  for (let step = 1; !result?.applied; step += 2) {
    result = await callWithFault(instance, `ENOSPC:${step}`, "add_service", { host: `full${step}.test`, port });
    const stored = await expectJournalAgreesWithFile(instance);
    if (result.applied) expect(stored).toContain(`full${step}.test`);
    else expect(result.error).toMatchObject({ code: "unavailable", message: expect.stringContaining("no space left") });
  }
});
