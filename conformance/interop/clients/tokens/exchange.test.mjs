// policies/pers.gate, driven by `jose` and `dpop`.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import * as DPoP from "dpop";
import * as jose from "jose";

import { serve } from "../../lib/wicketgate.mjs";
import { AUDIENCE, newKey, Provider } from "./provider.mjs";

const key = await newKey("RS256");
const provider = await Provider.start([key]);
const env = {
  PERS_PROVIDER_ISSUER: provider.issuer,
  PERS_PROVIDER_JWKS_URL: `${provider.issuer}/keys`,
  PERS_PROVIDER_AUDIENCE: AUDIENCE,
};
const server = await serve("policies/pers.gate", { env, args: ["--decision-log", "-"] });
const base = `${server.url}/v2`;
after(() => (provider.stop(), server.stop()));

/**
 * A POST if there is a body, and otherwise a GET.
 * @param {string} path
 * @param {{ body?: object, headers?: Record<string, string>, to?: typeof server }} [request]
 */
async function send(path, { body, headers, to = server } = {}) {
  const response = await fetch(`${to.url}/v2${path}`, {
    method: body ? "POST" : "GET",
    headers: { "x-project-key": to.sandbox.project_key, "content-type": "application/json", ...headers },
    body: JSON.stringify(body),
  });
  return { status: response.status, body: await response.json() };
}

/** @param {import("./provider.mjs").Key} signer */
async function exchange(signer, headers = {}) {
  return send("/auth/token", { body: { authToken: await provider.sign(signer) }, headers });
}

test("jose verifies our tokens from our JWKS", async () => {
  const { body } = await exchange(key);
  const keys = jose.createRemoteJWKSet(new URL(`${base}/.well-known/jwks.json`));
  const { payload } = await jose.jwtVerify(body.accessToken, keys, { issuer: "pers", algorithms: ["ES256"] });
  assert.equal(payload.sub, body.user.id);
  assert.equal(payload.tenantId, server.sandbox.tenant_id);
  assert.equal(payload.exp - payload.iat, 900);
  await jose.jwtVerify(body.refreshToken, keys);
});

for (const alg of ["ES256", "Ed25519", "PS256", "RS256"]) {
  test(`dpop binds, uses and refreshes tokens with ${alg}`, async () => {
    const [pair, thief] = await Promise.all([DPoP.generateKeyPair(alg), DPoP.generateKeyPair("ES256")]);
    const { body: tokens } = await exchange(key, { dpop: await DPoP.generateProof(pair, `${base}/auth/token`, "POST") });
    assert.equal(jose.decodeJwt(tokens.accessToken).cnf.jkt, await DPoP.calculateThumbprint(pair.publicKey));

    const me = async (scheme, dpop) =>
      (await send("/users/me", { headers: { authorization: `${scheme} ${tokens.accessToken}`, ...(dpop && { dpop }) } })).status;
    const prove = (signer, token) => DPoP.generateProof(signer, `${base}/users/me`, "GET", undefined, token);
    assert.equal(await me("Bearer", await prove(pair)), 200);
    assert.equal(await me("DPoP", await prove(pair, tokens.accessToken)), 200);
    assert.equal(await me("Bearer"), 401);
    assert.equal(await me("Bearer", await prove(thief)), 401);
    assert.equal(await me("Bearer", await prove(pair, "another token")), 401);
    const once = await prove(pair);
    const racing = await Promise.all(Array.from({ length: 20 }, () => me("Bearer", once)));
    assert.deepEqual(racing.sort(), [200, ...Array(19).fill(401)]);

    const refresh = async (signer) => {
      const dpop = await DPoP.generateProof(signer, `${base}/auth/refresh`, "POST");
      return (await send("/auth/refresh", { body: { refreshToken: tokens.refreshToken }, headers: { dpop } })).status;
    };
    assert.deepEqual([await refresh(thief), await refresh(pair), await refresh(pair)], [401, 200, 401]);
  });
}

test("an error's correlation id is the one in the log", async () => {
  const { body } = await send("/users/me");
  assert.match(body.correlationId, /^req-/);
  for (let tries = 0; tries < 100 && !server.output().includes(body.correlationId); tries += 1) await sleep(50);
  assert.ok(server.output().includes(body.correlationId));
});

test("a newcomer needs no provider", async (t) => {
  const to = await serve("policies/pers.gate");
  t.after(() => to.stop());
  const { body } = await send("/auth/token", { to, body: { authToken: to.sandbox.provider_token } });
  assert.equal((await send("/users/me", { to, headers: { authorization: `Bearer ${body.accessToken}` } })).status, 200);
});

test("the provider rotates its key, is named 1,000 unknown ones, and goes down", async (t) => {
  const next = await newKey("ES256");
  provider.keys = [next, key];
  assert.equal((await exchange(next)).status, 200);

  const [before, started] = [provider.fetches, Date.now()];
  for (let batch = 0; batch < 20; batch += 1) {
    const strangers = Array.from({ length: 50 }, (_, number) => exchange({ ...next, kid: `${batch}-${number}` }));
    for (const { body } of await Promise.all(strangers)) assert.equal(body.code, "INVALID_AUTH_TOKEN");
  }
  const [fetches, seconds] = [provider.fetches - before, (Date.now() - started) / 1000];
  t.diagnostic(`${fetches} fetches in ${seconds} s`);
  assert.ok(fetches <= 1 + seconds / 5);

  provider.stop();
  while ((await exchange({ ...next, kid: "unknown" })).status !== 503) {
    assert.ok(Date.now() - started < 120_000, "the outage was never noticed");
    await sleep(250);
  }
  assert.deepEqual([(await exchange(next)).status, (await exchange(key)).status], [200, 200]);
});
