// DPoP proofs, nonces and challenges survive each proxy.
import assert from "node:assert/strict";
import { test } from "node:test";
import { fileURLToPath } from "node:url";

import { generateKeyPair, generateProof } from "dpop";

import { send } from "./http.mjs";
import { PROXIES, deploy } from "./launch.mjs";

const POLICY = fileURLToPath(new URL("dpop.gate", import.meta.url));
const FORWARDED = "x_device_with_a_name_too_long_for_a_variable_in_nginx";

for (const proxy of PROXIES) {
  test(`a bound token through ${proxy}`, async (t) => {
    const { port, url, stop } = await deploy(proxy, POLICY);
    t.after(stop);
    const keys = await generateKeyPair("ES256");
    const enrol = (name, headers) => send(port, "POST /enrol", headers, { body: JSON.stringify({ name }) });
    const first = await enrol("ann", { dpop: await generateProof(keys, `${url}/enrol`, "POST") });
    const enrolled = await enrol("ann", {
      dpop: await generateProof(keys, `${url}/enrol`, "POST", first.headers["dpop-nonce"]),
    });
    assert.deepEqual([first.status, enrolled.status], [400, 200]);

    const { token } = enrolled.json;
    const prove = (nonce) => generateProof(keys, `${url}/things/1`, "PUT", nonce, token);
    const put = (dpop) => send(port, "PUT /things/1?a=b", { authorization: `DPoP ${token}`, dpop });
    const challenged = await put(await prove());
    assert.equal(challenged.status, 401);
    assert.match(challenged.headers["www-authenticate"], /DPoP .*error="use_dpop_nonce"/);
    const proof = await prove(challenged.headers["dpop-nonce"]);
    const allowed = await put(proof);
    assert.deepEqual([allowed.status, allowed.json.headers[FORWARDED]], [200, "ann"]);
    assert.equal("dpop-nonce" in allowed.headers, proxy !== "traefik");
    assert.match((await put(proof)).headers["www-authenticate"], /error="invalid_dpop_proof"/);

    const unbound = (await enrol("bo")).json.token;
    const plain = await send(port, "GET /things/1", { X_Device_Token: unbound, [FORWARDED]: "forged" });
    assert.equal(plain.json.headers[FORWARDED], "bo");
    const alias = await send(port, "GET /things/1", { X_Device_Token: unbound, X_Auth_Subject: "forged" });
    if (proxy === "envoy-grpc") assert.deepEqual([alias.status, /forged/.test(alias.text)], [200, false]);
    else assert.equal(alias.json.error.code, "ambiguous");
  });
}
