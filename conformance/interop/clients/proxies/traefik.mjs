// Not Traefik: it runs an exported configuration as Traefik's documentation says that routers, `headers` and
// `forwardAuth` behave. It refuses whatever else a configuration holds.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";

import { load } from "js-yaml";

import { send } from "./http.mjs";

/** @typedef {{ method: string, target: string, headers: Record<string, string> }} Passing */

/** @param {string} rule @param {Passing} request @returns {boolean} */
function matches(rule, { method, target, headers }) {
  const path = decodeURIComponent(target.split("?")[0]);
  const matchers = {
    Method: (name) => name === method,
    PathPrefix: (prefix) => path.startsWith(prefix),
    // JavaScript lacks Go's inline flag, which the export puts only on percent-encoded spellings.
    PathRegexp: (pattern) => new RegExp(pattern.replaceAll("(?i:", "(?:")).test(path),
    HeaderRegexp: (name, pattern) => new RegExp(pattern).test(headers[name.toLowerCase()] ?? ""),
  };
  const holds = (call) => {
    const [, name, args] = /^\(?(\w+)\(`(.*)`\)\)?$/.exec(call);
    return matchers[name](...args.split("`, `"));
  };
  return rule.split(" && ").every((either) => either.split(" || ").some(holds));
}

/** @param {any} options @param {Passing} request @returns {Promise<import("./http.mjs").Reply | undefined>} */
async function forwardAuth({ address, trustForwardHeader, authResponseHeaders, ...unknown }, request) {
  assert.deepEqual([trustForwardHeader, unknown], [false, {}]);
  const { port, pathname } = new URL(address);
  const headers = { ...request.headers, "x-forwarded-method": request.method, "x-forwarded-uri": request.target };
  const answer = await send(Number(port), `GET ${pathname}`, headers);
  if (answer.status < 200 || answer.status > 299) return answer;
  for (const name of authResponseHeaders.map((it) => it.toLowerCase())) {
    delete request.headers[name];
    if (name in answer.headers) request.headers[name] = answer.headers[name];
  }
}

/** @param {any} http @param {import("node:http").IncomingMessage} incoming @returns {Promise<import("./http.mjs").Reply>} */
async function route({ routers, middlewares, services }, incoming) {
  const [headers, body] = [{ ...incoming.headers }, await text(incoming)];
  const named = (headers.connection ?? "").toLowerCase().split(/, */);
  for (const name of [...named, "connection", "upgrade", "content-length", "transfer-encoding"]) delete headers[name];
  headers["x-forwarded-for"] = incoming.socket.remoteAddress;
  const request = { method: incoming.method, target: incoming.url, headers };
  const byPriority = Object.values(routers).sort((a, b) => b.priority - a.priority);
  const router = byPriority.find(({ rule }) => matches(rule, request));
  for (const middleware of router.middlewares.map((name) => middlewares[name])) {
    if (middleware.forwardAuth) {
      const refusal = await forwardAuth(middleware.forwardAuth, request);
      if (refusal) return refusal;
      continue;
    }
    for (const [name, value] of Object.entries(middleware.headers.customRequestHeaders)) {
      if (value === "") delete headers[name.toLowerCase()];
      else headers[name.toLowerCase()] = value;
    }
  }
  const { port } = new URL(services[router.service].loadBalancer.servers[0].url);
  return send(Number(port), `${request.method} ${request.target}`, headers, { body: body || undefined });
}

/** @param {string} configuration @param {number} port @returns {Promise<() => Promise<void>>} */
export async function startTraefikStandIn(configuration, port) {
  const { http } = load(configuration);
  const server = createServer(async (incoming, reply) => {
    const answer = await route(http, incoming).catch((error) => ({ status: 500, headers: {}, text: error.stack }));
    reply.writeHead(answer.status, answer.headers).end(answer.text);
  });
  await once(server.listen(port, "127.0.0.1"), "listening");
  return async () => server.close().closeAllConnections();
}
