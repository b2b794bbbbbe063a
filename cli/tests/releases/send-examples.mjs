// Sends a sandbox's examples to a running server, and prints them with the replies as JSON.
// `record`, beside this file, starts the server and runs this.
import assert from "node:assert/strict";
import { readFileSync, renameSync, writeFileSync } from "node:fs";

const [url, devFile, clockFile, start] = process.argv.slice(2);
const { examples, exports } = JSON.parse(readFileSync(devFile, "utf8")).sandbox;

/**
 * Sets the server's clock. The file is replaced in one step, because the server reads it at any time.
 * @param {number} minutes The time since the sandbox ran.
 */
function setClock(minutes) {
  const time = new Date(Date.parse(start) + minutes * 60_000).toISOString();
  writeFileSync(`${clockFile}.new`, `${time.slice(0, 10)} ${time.slice(11, 19)}\n`);
  renameSync(`${clockFile}.new`, clockFile);
}

const exchanges = [];
for (const { method, target, headers, body, status } of examples) {
  const minutes = Number(new Headers(headers).get("Test-Minutes"));
  setClock(minutes);
  const response = await fetch(url + target, { method, headers, body });
  const reply = await response.text();
  assert.equal(response.status, status, `${method} ${target}: ${reply}`);
  exchanges.push({ minutes, method, target, headers, body, status, reply });
}
console.log(JSON.stringify({ exports: Object.fromEntries(exports), exchanges }, null, 2));
