// The `latency` part of benches/run. It measures median and p99 latency at a fixed request rate,
// both against other servers and while Wicketgate is hashing passwords.
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

import { interleave, printTable, report, rounded, medianOf, wrk } from "./measure.mjs";
import { admin, CHECKS, LOAD_CORE, SERVER_CORE, emptyWarp, envoy, haproxy, seededStore, wicketgate } from "./servers.mjs";
import { PATHS, token } from "./tokens.mjs";

/** @typedef {import("./servers.mjs").Server} Server */
/** @typedef {{ rate: number, p50: number, p99: number }} Latencies In microseconds. */

const LOAD = { path: PATHS.HS256, bearer: token("HS256") };
const RATE_BESIDE_LOGINS = 2000;

/** @type {(server: Server, rate: number) => Promise<Latencies>} */
async function paced(server, rate) {
  const command = [join(process.env.BINARIES, "paced"), String(server.port), LOAD.path, LOAD.bearer, String(rate)];
  return { rate, ...(await report(LOAD_CORE, command)) };
}

/** @type {(server: Server) => Promise<Latencies>} */
const atHalfLoad = async (server) => paced(server, Math.round((await wrk(server, LOAD)).rate / 2));

/** @type {(server: Server) => Promise<Latencies & { logins: number }>} */
async function besideLogins(server) {
  const script = ["post", JSON.stringify({ name: "member", password: "correct horse" })];
  // `paced` busy-waits and needs its whole core, so wrk runs on the server's core.
  const load = { path: "/api/v1/password", script, isFlow: true, connections: 8, seconds: 2, cores: SERVER_CORE };
  const logins = wrk(server, load);
  const [latencies, { rate }] = await Promise.all([sleep(300).then(() => paced(server, RATE_BESIDE_LOGINS)), logins]);
  // Let any password hash that is still running finish before the next measurement.
  await sleep(200);
  return { ...latencies, logins: rate };
}

/** @type {(name: string, rounds: Latencies[]) => string[]} */
const row = (name, rounds) => [name, ...["rate", "p50", "p99"].map((field) => rounded(medianOf(rounds, field)))];

/** @returns {Promise<void>} */
export async function latency() {
  const { data, fixtures } = await seededStore();
  await admin(["--data", data, "update", "principal", `id=${fixtures.principal}`, "name=member"]);
  await admin(["--data", data, "set", "passwords", `principal=${fixtures.principal}`, "password=correct horse"]);
  const ours = await wicketgate(CHECKS, { data });
  const servers = [await emptyWarp(), ours, await haproxy("HS256"), await envoy("HS256", true)];
  const halves = await interleave(servers.map((server) => () => atHalfLoad(server)));
  const [unloaded, hashing] = await interleave([() => paced(ours, RATE_BESIDE_LOGINS), () => besideLogins(ours)]);
  printTable(
    ["HS256 token, repeated", "Requests a second", "Median, µs", "p99, µs"],
    [
      ...servers.map(({ name }, nth) => row(`${name}, at half its top rate`, halves[nth])),
      row("Wicketgate, lightly loaded", unloaded),
      row(`The same, with ${rounded(medianOf(hashing, "logins"))} password logins a second on its core`, hashing),
    ],
  );
}
