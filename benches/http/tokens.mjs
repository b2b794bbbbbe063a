// Generates the keys and JWTs for the HTTP benchmarks. The tokens match benches/policy.gate and are
// signed with Node's own crypto, independently of Wicketgate.
import { createHmac, generateKeyPairSync, randomBytes, sign } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";

/** @typedef {"HS256" | "ES256"} Algorithm */
/** @typedef {{ file: string, size: number, lineBytes: number }} Pool A file with a token on each line. */

const TRANSACTION = "6432fb9c1d2e3f4a5b6c7d8e";
export const SHARED_KEY = randomBytes(32).toString("hex");
export const { privateKey, publicKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
export const PATHS = { HS256: `/api/v1/hs256/${TRANSACTION}`, ES256: `/api/v1/es256/${TRANSACTION}` };

let serial = 0;

/** @type {(value: object) => string} */
const segment = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");

/** @type {(algorithm: Algorithm, secondsLeft?: number) => string} */
export function token(algorithm, secondsLeft = 86_400) {
  const exp = Math.floor(Date.now() / 1000) + secondsLeft;
  const claims = {
    sub: (serial++).toString(16).padStart(24, "0"),
    tid: TRANSACTION,
    role: "payer",
    perms: ["view_transaction", "fund_transaction"],
    kind: algorithm === "HS256" ? "portal_session" : "partner_session",
    iat: exp - 86_400,
    exp,
  };
  const signed = `${segment({ alg: algorithm, typ: "JWT" })}.${segment(claims)}`;
  const signature =
    algorithm === "HS256"
      ? createHmac("sha256", SHARED_KEY).update(signed).digest()
      : sign("sha256", Buffer.from(signed), { key: privateKey, dsaEncoding: "ieee-p1363" });
  return `${signed}.${signature.toString("base64url")}`;
}

/**
 * Makes a token with valid claims and another token's signature.
 * @type {(algorithm: Algorithm) => string}
 */
export function forged(algorithm) {
  const [header, claims] = token(algorithm).split(".");
  return [header, claims, token(algorithm).split(".")[2]].join(".");
}

/**
 * Writes tokens to a file for wrk to send in turn. The default size is large enough that a cache
 * evicts each token before it is sent again.
 * @type {(make: () => string, size?: number) => Pool}
 */
export function pool(make, size = 131_072) {
  const tokens = Array.from({ length: size }, make);
  const file = join(process.env.SCRATCH, `tokens-${process.pid}-${serial}`);
  writeFileSync(file, `${tokens.join("\n")}\n`);
  return { file, size, lineBytes: tokens[0].length + 1 };
}
