// The `floods` and `sweep` parts of benches/run. Each trial loads one shared resource for a bounded
// time, and prints what that costs in memory or time, and what other clients get meanwhile.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";

import { freePort } from "../../conformance/interop/lib/wicketgate.mjs";
import { interleave, median, medianOf, pairedRatio, printTable, rounded, wrk } from "./measure.mjs";
import { LOAD_CORE, SERVER_CORE, admin, seededStore, wicketgate } from "./servers.mjs";

/** @typedef {import("./servers.mjs").Server} Server */
/** @typedef {[trial: string, result: string][]} Rows */

/** How many keys the `limit` gets, and how many rows the swept store holds. */
const [KEYS, ROWS] = [Number(process.env.KEYS ?? 1_200_000), Number(process.env.ROWS ?? 3_000_000)];

/** @type {(url: string, bearer?: string, body?: object) => Promise<number>} */
async function statusOf(url, bearer, body) {
  const headers = { "content-type": "application/json", ...(bearer && { authorization: `Bearer ${bearer}` }) };
  const reply = await fetch(url, { headers, ...(body && { method: "POST", body: JSON.stringify(body) }) });
  await reply.arrayBuffer();
  return reply.status;
}

/** @type {(server: Server) => string} */
function peakMemory({ pid }) {
  const kibibytes = readFileSync(`/proc/${pid}/status`, "utf8").match(/^VmHWM:\s*(\d+)/m)[1];
  return `${rounded((Number(kibibytes) * 1024) / 1e6)} MB`;
}

/** @returns {Promise<Rows>} */
async function wrongPasswords() {
  const { data } = await seededStore();
  const server = await wicketgate([], { data, threads: 2, cores: `${SERVER_CORE},${LOAD_CORE}` });
  const guess = async () => {
    for (let nth = 0; nth < 20; nth++)
      assert.equal(await statusOf(`${server.url}/api/v1/password`, null, { name: "member", password: "wrong" }), 401);
  };
  await Promise.all(Array.from({ length: 30 }, guess));
  return [["600 wrong passwords, 30 at once: peak memory", peakMemory(server)]];
}

/** @returns {Promise<Rows>} */
async function manyKeys() {
  const server = await wicketgate([]);
  for (let sent = 0; sent < KEYS; ) {
    const load = { path: `/api/v1/flooded/${sent}-`, script: ["numbered"], mayBeRefused: true };
    sent += (await wrk(server, load)).requests;
  }
  let served = 0;
  for (let key = 0; key < 100; key++) served += (await statusOf(`${server.url}/api/v1/limited/${key}`)) === 200;
  return [
    [`${rounded(KEYS)} keys to one limit: peak memory`, peakMemory(server)],
    ["New keys that another limit then takes", `${served} of 100`],
  ];
}

/**
 * Relays to PostgreSQL on loopback, and delays its replies. Returns the URL of the relay.
 * @type {(millis: number) => Promise<string>}
 */
async function distantPostgres(millis) {
  const url = new URL(process.env.POSTGRES_URL);
  const target = { host: url.hostname, port: Number(url.port), noDelay: true };
  const relay = createServer({ noDelay: true }, (client) => {
    const server = connect(target).on("data", (chunk) => setTimeout(() => client.write(chunk), millis));
    client.pipe(server);
    for (const socket of [client, server]) socket.on("error", () => [client, server].forEach((it) => it.destroy()));
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  url.port = String(relay.address().port);
  return url.href;
}

/** @type {(store: Awaited<ReturnType<typeof seededStore>>) => Promise<Rows>} */
async function oneSession({ data, fixtures }) {
  const load = { path: "/api/v1/session", bearer: fixtures.session, connections: 512, seconds: 3 };
  const near = await wicketgate(["--store", process.env.POSTGRES_URL], { data });
  const far = await wicketgate(["--store", await distantPostgres(10)], { data });
  const [nearRounds, farRounds] = await interleave([() => wrk(near, load), () => wrk(far, load)]);
  return [
    ["One session on 512 connections: requests a second", rounded(medianOf(nearRounds))],
    ["The same with PostgreSQL 10 ms away, as a ratio", pairedRatio(farRounds, nearRounds).toFixed(2)],
  ];
}

/** @type {(store: Awaited<ReturnType<typeof seededStore>>) => Promise<Rows>} */
async function oneTenant({ data, fixtures }) {
  const [flags, health] = [["--store", process.env.POSTGRES_URL], `127.0.0.1:${await freePort()}`];
  const step = (...words) => admin(["--data", data, ...flags, ...words]);
  const other = await step("issue", "api", `account=${(await step("create", "account", "name=B")).id}`, "role=payer");
  const server = await wicketgate([...flags, "--private-listen", health], { data });
  const script = ["post", JSON.stringify({ principal: fixtures.principal })];
  const load = { path: "/api/v1/start", bearer: fixtures.api_key, script, connections: 3000, seconds: 15 };
  let isFlooding = true;
  const flood = wrk(server, { ...load, mayBeRefused: true }).finally(() => (isFlooding = false));
  const successes = async (url, bearer) => {
    const statuses = [];
    for (; isFlooding; await sleep(100)) statuses.push(await statusOf(url, bearer));
    return `${statuses.filter((status) => status === 200).length} of ${statuses.length}`;
  };
  const probes = [successes(`${server.url}/api/v1/key`, other.token), successes(`http://${health}/readyz`)];
  const [routes, ready] = await Promise.all([...probes, flood]);
  return [
    ["One tenant's flows on 3,000 connections: another's requests served", routes],
    ["Checks of `/readyz` that pass meanwhile", ready],
  ];
}

/** @returns {Promise<void>} */
export async function floods() {
  const store = await seededStore(["--store", process.env.POSTGRES_URL]);
  const rows = [await wrongPasswords(), await manyKeys(), await oneSession(store), await oneTenant(store)];
  printTable(["Trial", "Result"], rows.flat());
}

/** @type {(data: string, sql: string) => Promise<string>} */
const sqlite = async (data, sql) =>
  (await promisify(execFile)("sqlite3", ["-cmd", ".timeout 5000", join(data, "store.sqlite"), sql])).stdout.trim();

/**
 * Times one login after another while the server makes its first sweep, which it does on starting.
 * @type {(expired: number) => Promise<string[]>}
 */
async function loginsDuringSweep(expired) {
  const { data, fixtures } = await seededStore();
  // Ids and owners are random, so that each expired row is on pages of its own.
  await sqlite(
    data,
    `PRAGMA cache_size = -1000000;
    WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < ${ROWS})
    INSERT INTO records (policy, kind, id, version, owner, expires_at, data)
    SELECT 'bench', 'session/user', hex(randomblob(16)), n, hex(randomblob(16)),
      iif(n <= ${expired}, n, 4e12 + n), printf('"%100s"', '') FROM numbers`,
  );
  const [started, waits] = [performance.now(), []];
  const server = await wicketgate([], { data });
  const swept = async () => {
    const count = `SELECT count(*) FROM (SELECT 1 FROM records WHERE expires_at <= ${ROWS} LIMIT 1)`;
    while ((await sqlite(data, count)) !== "0") {
      assert(performance.now() - started < 300_000, "the sweep has not finished in five minutes");
      await sleep(500);
    }
    return (performance.now() - started) / 1000;
  };
  let isSweeping = true;
  const finished = Promise.all([swept(), sleep(5000)]).finally(() => (isSweeping = false));
  while (isSweeping) {
    const sent = performance.now();
    const status = await statusOf(`${server.url}/api/v1/start`, fixtures.api_key, { principal: fixtures.principal });
    assert.equal(status, 200);
    waits.push(performance.now() - sent);
  }
  const [[seconds], sorted] = [await finished, waits.toSorted((a, b) => a - b)];
  const times = [median(waits), sorted[Math.floor(sorted.length * 0.99)], sorted.at(-1)];
  return [`${rounded(expired)} expired`, expired ? rounded(expired / seconds) : "", ...times.map(rounded)];
}

/** @returns {Promise<void>} */
export async function sweep() {
  printTable(
    [`SQLite with ${rounded(ROWS)} rows`, "Rows swept a second", "Median login, ms", "p99, ms", "Slowest, ms"],
    [await loginsDuringSweep(0), await loginsDuringSweep(Math.floor(ROWS / 20))],
  );
}
