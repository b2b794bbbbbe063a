// Starts the servers for the HTTP benchmarks on loopback, pinned to a core, and checks that they
// really verify tokens. All of them are stopped when this process exits.
import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

import { freePort } from "../../conformance/interop/lib/wicketgate.mjs";
import { envoyConfig, haproxyConfig } from "./peer-configs.mjs";
import { PATHS, SHARED_KEY, forged, privateKey, publicKey, token } from "./tokens.mjs";

/** @typedef {import("./tokens.mjs").Algorithm} Algorithm */
/** @typedef {{ name: string, port: number, url: string, pid: number, mark?: string }} Server */

const { BINARIES, ENVOY, SCRATCH } = process.env;
const POLICY = fileURLToPath(new URL("../policy.gate", import.meta.url));
const START_SECONDS = 60;
// The environment is not inherited, because it could point Wicketgate at a real store.
const ENVIRONMENT = {
  PATH: `${process.env.PATH}:/usr/sbin`,
  BENCH_SHARED_KEY: SHARED_KEY,
  BENCH_PRIVATE_KEY: privateKey.export({ type: "pkcs8", format: "pem" }),
};

/** Flags for forward-auth, the cheapest mode: it answers an empty 200 with identity headers. */
export const CHECKS = ["--forward-auth", "envoy"];
/** The first two cores that this process may use. */
export const [SERVER_CORE, LOAD_CORE] = readFileSync("/proc/self/status", "utf8")
  .match(/^Cpus_allowed_list:\s*(.*)/m)[1]
  .split(",")
  .flatMap((range) => range.split("-").map((core, end, [first]) => (end ? String(Number(first) + 1) : core)));

const children = [];
process.once("exit", () => children.forEach((child) => child.kill("SIGKILL")));

/** @type {() => string} */
export const newFolder = () => mkdtempSync(join(SCRATCH, "bench-"));

/** @type {(name: string, text: string) => string} */
function newFile(name, text) {
  const file = join(newFolder(), name);
  writeFileSync(file, text);
  return file;
}

/** @type {(name: string, command: (port: number) => string[], cores?: string) => Promise<Server>} */
async function start(name, command, cores = SERVER_CORE) {
  const port = await freePort();
  const child = spawn("taskset", ["-c", cores, ...command(port)], { env: ENVIRONMENT });
  children.push(child);
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk));
  const [url, deadline] = [`http://127.0.0.1:${port}`, Date.now() + START_SECONDS * 1000];
  while (!(await fetch(url).then(Boolean, () => false))) {
    assert(child.exitCode === null && Date.now() < deadline, `${name} did not start:\n${output}`);
    await sleep(50);
  }
  return { name, port, url, pid: child.pid, mark: "envoy" };
}

/** @type {(server: Server, path: string, bearer: ?string, status: number, what: string) => Promise<void>} */
export async function expectStatus(server, path, bearer, status, what) {
  const reply = await fetch(server.url + path, {
    headers: {
      ...(bearer && { authorization: `Bearer ${bearer}` }),
      ...(server.mark && { "x-wicketgate-check": server.mark }),
    },
  });
  await reply.arrayBuffer();
  assert.equal(reply.status, status, `${server.name} answered ${reply.status} to ${what}`);
}

/**
 * Checks that the server accepts a valid token and denies bad ones. A server that skipped
 * verification would win every comparison.
 * @type {(server: Server, algorithm: Algorithm) => Promise<Server>}
 */
async function verified(server, algorithm) {
  const good = token(algorithm);
  const [header, claims, signature] = good.split(".");
  await expectStatus(server, PATHS[algorithm], good, 200, `a good ${algorithm} token`);
  const bad = {
    "no token": null,
    junk: "junk",
    "a forged token": forged(algorithm),
    "a known signature on other claims": [header, token(algorithm).split(".")[1], signature].join("."),
    "an unsigned token": `${Buffer.from('{"alg":"none"}').toString("base64url")}.${claims}.`,
    "an expired token": token(algorithm, -3600),
  };
  for (const [what, credential] of Object.entries(bad))
    await expectStatus(server, PATHS[algorithm], credential, 401, what);
  return server;
}

/** @type {(flags: string[], options?: { data?: string, threads?: number, cores?: string }) => Promise<Server>} */
export async function wicketgate(flags, { data = newFolder(), threads = 1, cores } = {}) {
  const command = [
    join(BINARIES, "wicketgate"),
    "serve",
    POLICY,
    "--data",
    data,
    "--threads",
    String(threads),
    ...flags,
  ];
  const server = await start("Wicketgate", (port) => [...command, "--listen", `127.0.0.1:${port}`], cores);
  // Every server gets the header that marks an auth subrequest, so that all parse the same bytes.
  // Wicketgate rejects that header outside forward-auth mode, so it is omitted there.
  if (!flags.includes(CHECKS[0])) delete server.mark;
  return verified(await verified(server, "HS256"), "ES256");
}

/**
 * Creates a store with a member, a key and a session. `admin` makes them, because the measured
 * servers run without `--dev` and so would reject the credentials of the policy's sandbox.
 * @type {(flags?: string[]) => Promise<{ data: string, fixtures: Record<string, string> }>}
 */
export async function seededStore(flags = []) {
  const data = newFolder();
  const step = (...words) => admin(["--data", data, ...flags, ...words]);
  const account = `account=${(await step("create", "account", "name=Bench")).id}`;
  const { id: principal } = await step("create", "principal", account);
  await step("set", "membership", `principal=${principal}`, account, "roles=payer");
  const key = await step("issue", "api", account, "role=payer");
  const session = await step("start", "user", `principal=${principal}`);
  return { data, fixtures: { principal, api_key: key.token, session: session.token } };
}

/** @type {(words: string[]) => Promise<any>} */
export async function admin(words) {
  const run = promisify(execFile)(join(BINARIES, "wicketgate"), ["admin", POLICY, ...words], { env: ENVIRONMENT });
  return JSON.parse((await run).stdout);
}

/** @type {() => Promise<Server>} */
export const emptyWarp = () => start("Empty warp", (port) => [join(BINARIES, "empty-warp"), String(port)]);

/** @type {(algorithm: Algorithm) => Promise<Server>} */
export async function haproxy(algorithm) {
  const key =
    algorithm === "HS256" ? SHARED_KEY : newFile("key.pem", publicKey.export({ type: "spki", format: "pem" }));
  const command = (port) => ["haproxy", "-db", "-f", newFile("haproxy.cfg", haproxyConfig(port, algorithm, key))];
  return verified(await start("HAProxy", command), algorithm);
}

/** @type {(algorithm: Algorithm, hasCache: boolean) => Promise<Server>} */
export async function envoy(algorithm, hasCache) {
  const secret = { kty: "oct", k: Buffer.from(SHARED_KEY).toString("base64url") };
  const jwk = { ...(algorithm === "HS256" ? secret : publicKey.export({ format: "jwk" })), alg: algorithm };
  const flags = ["--concurrency", "1", "--disable-hot-restart", "--log-level", "error"];
  const command = (port) => [ENVOY, ...flags, "-c", newFile("envoy.json", envoyConfig(port, jwk, hasCache))];
  return verified(await start("Envoy", command), algorithm);
}
