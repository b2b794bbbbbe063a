// The `costs`, `logins` and `memory` parts of benches/run. They measure Wicketgate alone: the cost
// of its options and of denials, login throughput on each store, and memory use as the cache fills.
import assert from "node:assert/strict";
import { readFileSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

import { CONNECTIONS, fillCaches, interleave, pairedRatio, printTable, rounded, medianOf, wrk } from "./measure.mjs";
import { CHECKS, LOAD_CORE, SERVER_CORE, admin, newFolder, seededStore, wicketgate } from "./servers.mjs";
import { PATHS, forged, pool, token } from "./tokens.mjs";

/** @typedef {import("./measure.mjs").Round} Round */
/** @typedef {import("./servers.mjs").Server} Server */

/**
 * Prints the throughput of each measurement, and its ratio to that of the first.
 * @type {(title: string, measurements: Record<string, () => Promise<Round>>) => Promise<void>}
 */
async function compare(title, measurements) {
  const rounds = await interleave(Object.values(measurements));
  const row = (name, nth) => [name, rounded(medianOf(rounds[nth])), pairedRatio(rounds[nth], rounds[0]).toFixed(2)];
  printTable([title, "Requests a second", "Ratio"], Object.keys(measurements).map(row));
}

/**
 * Runs wrk and checks that every request was logged, since dropping lines would make logging look cheap.
 * @type {(server: Server, load: import("./measure.mjs").Load, log: string) => Promise<Round>}
 */
async function logged(server, load, log) {
  truncateSync(log);
  const round = await wrk(server, load);
  await sleep(200);
  const lines = readFileSync(log, "latin1").split("\n").length - 1;
  assert(lines >= round.requests, `the log has ${lines} lines for ${round.requests} requests`);
  return round;
}

/** @returns {Promise<void>} */
export async function costs() {
  const [load, log] = [{ path: PATHS.HS256, bearer: token("HS256") }, join(newFolder(), "decisions.jsonl")];
  const [checks, answers] = [await wicketgate(CHECKS), await wicketgate([])];
  const logging = await wicketgate([...CHECKS, "--decision-log", log]);
  await compare("HS256 token, repeated", {
    "Forward-auth check": () => wrk(checks, load),
    "Default mode, which answers with the identity as JSON": () => wrk(answers, load),
    "Check, with the decision log in a file": () => logged(logging, load, log),
    "Check that refuses junk": () => wrk(checks, { ...load, bearer: "junk".repeat(80), isRefused: true }),
    "Check that refuses a forged token": () => wrk(checks, { ...load, bearer: forged("HS256"), isRefused: true }),
  });

  const cores = `${SERVER_CORE},${LOAD_CORE}`;
  const pair = await wicketgate(CHECKS, { threads: 2, cores });
  const fresh = { path: PATHS.ES256, pool: pool(() => token("ES256")) };
  await fillCaches(checks, pair);
  await compare("ES256 tokens never seen", {
    "One thread": () => wrk(checks, fresh),
    "Two threads, which share their cores with wrk": () => wrk(pair, { ...fresh, cores }),
  });
}

/** @type {(server: Server, key: string, principals: string[]) => (() => Promise<Round>)[]} */
function loginsAndRefreshes(server, key, principals) {
  const bodies = principals.map((principal) => JSON.stringify({ principal }));
  const headers = { authorization: `Bearer ${key}`, "content-type": "application/json" };
  const logIn = async (_, nth) => {
    const body = bodies[nth % bodies.length];
    const reply = await fetch(`${server.url}/api/v1/start`, { method: "POST", headers, body });
    assert.equal(reply.status, 200);
    return (await reply.json()).refresh_token;
  };
  const refreshes = async () => {
    // wrk builds one request that it never sends.
    const unused = await Promise.all(Array.from({ length: CONNECTIONS + 1 }, logIn));
    return wrk(server, { path: "/api/v1/refresh", script: ["refresh", ...unused] });
  };
  return [() => wrk(server, { path: "/api/v1/start", bearer: key, script: ["post", ...bodies] }), refreshes];
}

/** @returns {Promise<void>} */
export async function logins() {
  const rows = [];
  for (const [name, store] of Object.entries({ SQLite: "sqlite", PostgreSQL: process.env.POSTGRES_URL })) {
    const flags = ["--store", store];
    const { data, fixtures } = await seededStore(flags);
    const server = await wicketgate(flags, { data });
    const create = async () => (await admin(["--data", data, ...flags, "create", "principal"])).id;
    const many = await Promise.all(Array.from({ length: CONNECTIONS }, create));
    for (const [who, principals] of Object.entries({
      [`${many.length} users`]: many,
      "one user": [fixtures.principal],
    })) {
      const rounds = await interleave(loginsAndRefreshes(server, fixtures.api_key, principals));
      rows.push([`${name}, ${who}`, ...rounds.map((each) => rounded(medianOf(each)))]);
    }
  }
  printTable(["Store", "Logins a second", "Refreshes a second"], rows);
}

/** @type {(server: Server) => string} */
function residentMegabytes({ pid }) {
  const kibibytes = readFileSync(`/proc/${pid}/status`, "utf8").match(/^VmRSS:\s*(\d+)/m)[1];
  return ((Number(kibibytes) * 1024) / 1e6).toFixed(1);
}

/** @returns {Promise<void>} */
export async function memory() {
  const size = 400_000;
  const streams = { valid: pool(() => token("HS256"), size), forged: pool(() => forged("HS256"), size) };
  const rows = [];
  for (const [name, tokens] of Object.entries(streams)) {
    const server = await wicketgate(CHECKS);
    const readings = [residentMegabytes(server)];
    let sent = 0;
    for (const mark of [size / 4, size / 2, size]) {
      while (sent < mark)
        sent += (await wrk(server, { path: PATHS.HS256, pool: tokens, isRefused: name === "forged" })).requests;
      readings.push(residentMegabytes(server));
    }
    rows.push([`Distinct ${name} HS256 tokens`, ...readings]);
  }
  printTable(
    ["Resident memory, MB", "Idle", ...[size / 4, size / 2, size].map((mark) => `After ${rounded(mark)}`)],
    rows,
  );
}
