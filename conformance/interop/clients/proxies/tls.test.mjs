// Wicketgate's own TLS, towards clients and towards the upstream, against Node's.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, readFileSync } from "node:fs";
import { Agent, createServer, get } from "node:https";
import { connect } from "node:net";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { serve } from "../../lib/wicketgate.mjs";
import { send, startBackend } from "./http.mjs";

const POLICY = "server/tests/it/shop.gate";
const [root, cert, key] = ["root.pem", "server.pem", "server.key"].map((it) => join(process.env.INTEROP_SCRATCH, it));

test("it speaks TLS 1.2 and 1.3, and closes a connection that never begins", async (t) => {
  const server = await serve(POLICY, { args: ["--tls-cert", cert, "--tls-key", key, "--head-timeout", "2s"] });
  t.after(server.stop);
  const { port } = new URL(server.url);
  for (const version of ["TLSv1.2", "TLSv1.3"]) {
    const options = { servername: "localhost", ca: readFileSync(root), minVersion: version, maxVersion: version };
    const [reply] = await once(get(`https://127.0.0.1:${port}/about/tls`, { ...options, agent: false }), "response");
    assert.equal((await json(reply)).topic, "tls");
  }
  await once(connect(port, "127.0.0.1").resume(), "close", { signal: AbortSignal.timeout(30_000) });
});

test("a new certificate is served once its key is there too", { timeout: 60_000 }, async (t) => {
  const names = ["live.pem", "live.key", "new.pem", "new.key"];
  const [liveCert, liveKey, newCert, newKey] = names.map((it) => join(process.env.INTEROP_SCRATCH, it));
  const selfSigned = "req -x509 -newkey rsa:2048 -nodes -subj /CN=renewed -addext subjectAltName=DNS:localhost";
  execFileSync("openssl", [...selfSigned.split(" "), "-keyout", newKey, "-out", newCert], { stdio: "ignore" });
  copyFileSync(cert, liveCert);
  copyFileSync(key, liveKey);
  const server = await serve(POLICY, { args: ["--tls-cert", liveCert, "--tls-key", liveKey] });
  t.after(server.stop);
  const ca = [readFileSync(root), readFileSync(newCert)];
  const served = async (agent) => {
    const url = `https://127.0.0.1:${new URL(server.url).port}/about/tls`;
    const [reply] = await once(get(url, { servername: "localhost", ca, agent }), "response");
    const name = reply.socket.getPeerCertificate().subject.CN;
    await json(reply);
    return name;
  };
  const printed = async (phrase) => {
    while (!server.output().includes(phrase)) await sleep(10, null, { signal: t.signal });
  };
  const openConnection = new Agent({ keepAlive: true });
  assert.equal(await served(openConnection), "localhost");

  copyFileSync(newCert, liveCert);
  await printed("the earlier TLS certificate is still serving");
  assert.equal(await served(false), "localhost");
  copyFileSync(newKey, liveKey);
  await printed("Reloaded the TLS certificate");
  assert.deepEqual([await served(false), await served(openConnection)], ["renewed", "localhost"]);
});

test("an HTTPS upstream needs a trusted certificate for its name", async (t) => {
  const backend = await startBackend(createServer({ cert: readFileSync(cert), key: readFileSync(key) }));
  t.after(backend.stop);
  const trusting = { SSL_CERT_FILE: root };
  for (const [host, env, status] of [
    ["localhost", trusting, 200],
    ["localhost", {}, 502],
    ["127.0.0.1", trusting, 502],
  ]) {
    const server = await serve(POLICY, { env, args: ["--upstream", `https://${host}:${backend.port}`] });
    t.after(server.stop);
    assert.equal((await send(Number(new URL(server.url).port), "GET /public")).status, status);
  }
});
