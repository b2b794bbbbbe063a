// Each proxy takes the export of each bundled policy, and relays that policy's own error body.
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import { fileURLToPath } from "node:url";

import { send } from "./http.mjs";
import { PROXIES, deploy } from "./launch.mjs";

const FOLDER = fileURLToPath(new URL("../../../../policies/", import.meta.url));

for (const policy of readdirSync(FOLDER).filter((name) => name.endsWith(".gate"))) {
  for (const proxy of PROXIES) {
    test(`${policy} behind ${proxy}`, async (t) => {
      const { port, backend, stop } = await deploy(proxy, FOLDER + policy);
      t.after(stop);
      const reply = await send(port, "GET /no%2Fwhere");
      assert.deepEqual([reply.status, backend.requests()], [400, 0]);
      assert.ok(reply.json, reply.text);
    });
  }
}
