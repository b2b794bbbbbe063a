// What the HTTP benchmarks share: running wrk against a server, repeating measurements in rounds,
// and printing the results as Markdown tables.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

import { LOAD_CORE } from "./servers.mjs";
import { PATHS, pool, token } from "./tokens.mjs";

/** @typedef {import("./servers.mjs").Server} Server */
/**
 * @typedef {object} Load
 * @property {string} path
 * @property {string} [bearer] The credential of every request.
 * @property {import("./tokens.mjs").Pool} [pool] Or credentials to send in turn.
 * @property {string[]} [script] Or other arguments for load.lua.
 * @property {boolean} [isRefused] Whether every request must be denied. Otherwise none may be.
 * @property {boolean} [mayBeRefused] Lets any share of the requests be denied, as in a flood.
 * @property {boolean} [isFlow] Marks the requests as calls to a flow, not auth subrequests.
 * @property {number} [seconds]
 * @property {number} [connections]
 * @property {string} [cores] Where wrk runs.
 */
/** @typedef {{ requests: number, rate: number, busy: number }} Round `busy` is the server's share of one core. */

export const CONNECTIONS = 32;
const ROUNDS = Number(process.env.ROUNDS ?? 7);
const SCRIPT = fileURLToPath(new URL("load.lua", import.meta.url));
const TICKS_A_SECOND = 100;
assert(Number.isInteger(ROUNDS) && ROUNDS > 0, "ROUNDS must be a whole number above 0");

/** Each server's position in each pool, so that a round continues with unused tokens. */
const positions = new Map();

/**
 * Runs a command on these cores, and reads its last line as JSON.
 * @type {(cores: string, command: string[]) => Promise<any>}
 */
export async function report(cores, command) {
  const { stdout } = await promisify(execFile)("taskset", ["-c", cores, ...command], { timeout: 60_000 });
  return JSON.parse(stdout.trimEnd().split("\n").at(-1));
}

/** @type {(server: Server) => number} */
function cpuSeconds({ pid }) {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ").slice(11, 13);
  return (Number(user) + Number(system)) / TICKS_A_SECOND;
}

/** @type {(server: Server, load: Load) => Promise<Round>} */
export async function wrk(server, load) {
  const { path, bearer, pool, isRefused, seconds = 1, connections = CONNECTIONS, cores = LOAD_CORE } = load;
  const reader = `${server.port} ${pool?.file}`;
  const position = positions.get(reader) ?? 0;
  const script = pool ? ["pool", pool.file, String((position % pool.size) * pool.lineBytes)] : (load.script ?? []);
  const mark = load.isFlow ? "X-Wicketgate-Flow: 1" : server.mark && `X-Wicketgate-Check: ${server.mark}`;
  const headers = [bearer && `Authorization: Bearer ${bearer}`, mark].filter(Boolean);
  const flags = ["-t1", `-c${connections}`, `-d${seconds}s`, "--timeout", "30s", "-s", SCRIPT];
  const command = ["wrk", ...flags, ...headers.flatMap((header) => ["-H", header]), server.url + path, "--", ...script];
  const before = cpuSeconds(server);
  const { requests, microseconds, refused, broken } = await report(cores, command);
  assert(requests > 0 && broken === 0, `${server.name}: ${requests} answers and ${broken} socket errors at ${path}`);
  if (!load.mayBeRefused)
    assert.equal(refused, isRefused ? requests : 0, `${server.name} refused ${refused} of ${requests} at ${path}`);
  // Skip the tokens of requests that were still in flight when wrk stopped, since they may be
  // cached.
  positions.set(reader, position + requests + 2 * connections);
  const elapsed = microseconds / 1e6;
  return { requests, rate: requests / elapsed, busy: (cpuSeconds(server) - before) / elapsed };
}

/**
 * Fills each server's cache, so that a new token causes an eviction as it would in production.
 * @type {(...servers: Server[]) => Promise<void>}
 */
export async function fillCaches(...servers) {
  const load = { path: PATHS.HS256, pool: pool(() => token("HS256")) };
  for (const server of servers) {
    for (let sent = 0; sent < load.pool.size / 2;) sent += (await wrk(server, load)).requests;
  }
}

/**
 * Takes each measurement once per round, reversing the order each time, so that drift in the
 * machine's speed affects all measurements equally.
 * @template T
 * @param {(() => Promise<T>)[]} measurements
 * @returns {Promise<T[][]>} The results of each measurement, by round.
 */
export async function interleave(measurements) {
  const [results, order] = [measurements.map(() => []), [...measurements.keys()]];
  for (let round = 0; round < ROUNDS; round++, order.reverse()) {
    for (const nth of order) results[nth].push(await measurements[nth]());
  }
  return results;
}

/** @type {(values: number[]) => number} */
export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];

/** @type {(rounds: Record<string, number>[], field?: string) => number} */
export const medianOf = (rounds, field = "rate") => median(rounds.map((round) => round[field]));

/** @type {(ours: Round[], theirs: Round[]) => number} */
export const pairedRatio = (ours, theirs) => median(ours.map(({ rate }, round) => rate / theirs[round].rate));

/** @type {(value: number) => string} */
export const rounded = (value) => Number(value.toPrecision(3)).toLocaleString("en-US");

/** @type {(heads: string[], rows: string[][]) => void} */
export function printTable(heads, rows) {
  const rule = `|---|${"--:|".repeat(heads.length - 1)}`;
  const [head, ...body] = [heads, ...rows].map((cells) => `| ${cells.join(" | ")} |`);
  console.log([head, rule, ...body, ""].join("\n"));
}
