// What only Envoy's gRPC `ext_authz` does: it removes the headers that an answer names, and sends many
// calls on one connection.
import assert from "node:assert/strict";
import { test } from "node:test";
import { fileURLToPath } from "node:url";

import { freePort, serve } from "../../lib/wicketgate.mjs";
import { send, startBackend } from "./http.mjs";
import { deploy, exported, startProxy } from "./launch.mjs";

const POLICY = fileURLToPath(new URL("../../../../server/tests/it/shop.gate", import.meta.url));

test("the answer alone keeps a client's identity headers from the backend", async (t) => {
  const [backend, port] = [await startBackend(), await freePort()];
  t.after(backend.stop);
  const wicketgate = await serve(POLICY, { args: ["--forward-auth", "envoy-grpc"] });
  t.after(wicketgate.stop);
  // A service mesh leaves all of these settings out.
  let configuration = exported("envoy-grpc", POLICY, port, wicketgate.url, `127.0.0.1:${backend.port}`);
  for (const setting of [
    / +encode_raw_headers.*\n/,
    / +initial_metadata.*\n/,
    / +common_http_protocol_options.*\n/,
    / +early_header_mutation_extensions:[^]*?remove_on_match.*\n/,
  ]) {
    assert.match(configuration, setting);
    configuration = configuration.replace(setting, "");
  }
  t.after(await startProxy("envoy", configuration, port));

  const { token } = (await send(port, "POST /join", {}, { body: '{"name":"ann","scopes":["orders:read"]}' })).json;
  const names = ["X-Auth-Tenant", "X_Auth_Subject", "X.Shop.User", "X-Wicketgate-Flow", "X-Original-URL"];
  const forged = { ...Object.fromEntries(names.map((it) => [it, "forged"])), "X-Auth-Subject": ["forged", "forged"] };
  for (const [line, headers, subject] of [
    ["GET /public", forged, undefined],
    ["GET /orders", { ...forged, authorization: `Bearer ${token}` }, "ann"],
  ]) {
    const reply = await send(port, line, headers);
    assert.deepEqual([reply.status, reply.json.headers["x-auth-subject"]], [200, subject]);
    assert.doesNotMatch(reply.text, /forged/);
  }
  assert.equal((await send(port, "GET /orders", forged)).status, 401);
  const twice = { authorization: [`Bearer ${token}`, "Bearer other"] };
  assert.ok([400, 401].includes((await send(port, "GET /orders", twice)).status));
});

test("each request of a burst on a new Envoy gets its own answer", async (t) => {
  const { port, stop } = await deploy("envoy-grpc", POLICY);
  t.after(stop);
  const { token } = (await send(port, "POST /join", {}, { body: '{"name":"ann","scopes":["orders:read"]}' })).json;
  const expected = Array.from({ length: 400 }, (_, nth) => (nth % 2 ? 200 : 401));
  const ask = (status) => send(port, "GET /orders", status === 200 ? { authorization: `Bearer ${token}` } : {});
  const statuses = (await Promise.all(expected.map(ask))).map((reply) => reply.status);
  assert.deepEqual(statuses, expected);
});
