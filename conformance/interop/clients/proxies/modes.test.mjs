// Each export in front of a server that was started in another mode, or for another proxy.
import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

import { send } from "./http.mjs";
import { PROXIES, deploy } from "./launch.mjs";

const POLICY = fileURLToPath(new URL("site.gate", import.meta.url));

for (const proxy of PROXIES) {
  const others = PROXIES.filter((other) => other !== proxy);
  /** @type {Record<string, (backend: string) => string[]>} */
  const modes = {
    "no mode": () => [],
    "--upstream": (backend) => ["--upstream", backend],
    ...Object.fromEntries(others.map((other) => [`--forward-auth ${other}`, () => ["--forward-auth", other]])),
  };
  for (const [name, mode] of Object.entries(modes)) {
    test(`nothing passes ${proxy} to a server with ${name}`, { timeout: 120_000 }, async (t) => {
      const { port, backend, wicketgate, stop } = await deploy(proxy, POLICY, mode);
      t.after(stop);
      for (const line of ["GET /admin", "GET /index.html"]) {
        const reply = await send(port, line);
        // Over gRPC, Envoy takes the 403 for a failed call, and answers with its own 503.
        const refusal = proxy === "envoy-grpc" ? [503, undefined] : [403, "forbidden"];
        assert.deepEqual([reply.status, reply.json?.error.code, backend.requests()], [...refusal, 0]);
      }
      while (!wicketgate.output().includes(`start it with --forward-auth ${proxy}`)) await sleep(10, null, { signal: t.signal });
    });
  }
}
