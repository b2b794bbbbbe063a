// The `peers` part of benches/run. It compares Wicketgate's throughput with that of empty warp,
// HAProxy and Envoy, and draws docs/performance.svg.
import { writeFileSync } from "node:fs";

import { barChart } from "./chart.mjs";
import { fillCaches, interleave, pairedRatio, printTable, rounded, medianOf, wrk } from "./measure.mjs";
import { CHECKS, emptyWarp, envoy, expectStatus, haproxy, seededStore, wicketgate } from "./servers.mjs";
import { PATHS, pool, token } from "./tokens.mjs";

/** @typedef {import("./measure.mjs").Round} Round */
/** @typedef {import("./servers.mjs").Server} Server */
/**
 * @typedef {object} Comparison
 * @property {string} name
 * @property {import("./measure.mjs").Load} load
 * @property {Server[]} rivals
 * @property {number} [ofWarp] The least share of empty warp's rate that we aim for.
 * @property {number} [ofRivals] The least multiple of the faster rival's rate that we aim for.
 */

const CHART = new URL("../../docs/performance.svg", import.meta.url);
const COLUMNS = ["Empty warp", "Wicketgate", "HAProxy", "Envoy"];

/** @type {(ratio: number, least?: number) => string} */
const against = (ratio, least) => ratio.toFixed(2) + (least ? ` (${least}${ratio < least ? ", missed" : ""})` : "");

/** @type {(ours: Server, fixtures: Record<string, string>) => Promise<Comparison[]>} */
async function comparisons(ours, fixtures) {
  const [repeated, fresh] = [[], []];
  for (const [algorithm, path] of Object.entries(PATHS)) {
    const plain = await haproxy(algorithm);
    repeated.push({
      name: `${algorithm} token, repeated`,
      load: { path, bearer: token(algorithm) },
      rivals: [plain, await envoy(algorithm, true)],
      ofWarp: 0.8,
      ofRivals: 2,
    });
    fresh.push({
      name: `${algorithm} tokens never seen`,
      load: { path, pool: pool(() => token(algorithm)) },
      // No token repeats, so Envoy's cache would only slow it down.
      rivals: [plain, await envoy(algorithm, false)],
      ofRivals: 1,
    });
  }
  const stored = {
    "API key": ["/api/v1/key", fixtures.api_key],
    "Revocable session": ["/api/v1/session", fixtures.session],
  };
  for (const [name, [path, bearer]] of Object.entries(stored)) {
    await expectStatus(ours, path, bearer.slice(0, -8) + "A".repeat(8), 401, `a wrong ${name}`);
    repeated.push({ name, load: { path, bearer }, rivals: [], ofWarp: 0.8 });
  }
  return [...repeated, ...fresh];
}

/** @returns {Promise<void>} */
export async function peers() {
  const { data, fixtures } = await seededStore();
  const [warp, ours] = [await emptyWarp(), await wicketgate(CHECKS, { data })];
  await fillCaches(ours);
  const [rows, groups, busy] = [[], [], []];
  for (const { name, load, rivals, ofWarp, ofRivals } of await comparisons(ours, fixtures)) {
    const rounds = await interleave([warp, ours, ...rivals].map((server) => () => wrk(server, load)));
    const [ceiling, own, ...theirs] = rounds;
    const lead = theirs.length ? against(Math.min(...theirs.map((rival) => pairedRatio(own, rival))), ofRivals) : "";
    const rates = COLUMNS.map((_, nth) => (rounds[nth] ? rounded(medianOf(rounds[nth])) : ""));
    rows.push([name, ...rates, against(pairedRatio(own, ceiling), ofWarp), lead]);
    groups.push({ name, shares: [own, ...theirs].map((each) => pairedRatio(each, ceiling)) });
    rounds.forEach((each, nth) => (busy[nth] ??= []).push(...each));
  }
  printTable(["Requests a second", ...COLUMNS, "÷ empty warp (target)", "÷ better peer (target)"], rows);
  const shares = COLUMNS.map((name, nth) => `${name} ${Math.round(100 * medianOf(busy[nth], "busy"))}%`);
  console.log(`Use of the server's core: ${shares.join(", ")}. Far below 100%, the limit is wrk or another process.`);
  writeFileSync(CHART, barChart("Requests a second, as a share of empty warp's", COLUMNS.slice(1), groups));
}
