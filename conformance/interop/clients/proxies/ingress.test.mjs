// The ingress-nginx export in real nginx. The controller needs a cluster, so this file stands in for it:
// it turns the exported manifests into the directives that the controller's nginx.tmpl gives them.
import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { fileURLToPath } from "node:url";

import { freePort, serve } from "../../lib/wicketgate.mjs";
import { send, startBackend } from "./http.mjs";
import { exported, startProxy } from "./launch.mjs";

const POLICY = fileURLToPath(new URL("ingress.gate", import.meta.url));
let backend, wicketgate, port, stopProxy, authorization;

/** @param {string} manifests @returns {string} */
function render(manifests) {
  const annotation = (name) => manifests.match(new RegExp(`kubernetes.io/${name}: "(.*)"`))[1];
  const configMap = manifests.split("\ndata:\n")[1].split("---")[0];
  const onSubrequest = [...configMap.matchAll(/(\S+): "(.*)"/g)].map(([, name, value]) => {
    return `proxy_set_header '${name}' '${value}';`;
  });
  const toBackend = annotation("auth-response-headers")
    .split(",")
    .map((name, nth) => {
      const source = `$upstream_http_${name.toLowerCase().replaceAll("-", "_")}`;
      return `auth_request_set $copied${nth} ${source}; proxy_set_header '${name}' $copied${nth};`;
    });
  return `server {
    listen 127.0.0.1:${port};
    proxy_http_version 1.1;
    proxy_headers_hash_bucket_size 128;
    location = /_external-auth {
      internal;
      proxy_pass_request_body off;
      proxy_set_header Content-Length "";
      proxy_set_header X-Forwarded-Proto "";
      proxy_set_header X-Original-URL $scheme://$http_host$request_uri;
      proxy_set_header X-Original-Method $request_method;
      proxy_set_header X-Real-IP $remote_addr;
      proxy_set_header X-Forwarded-For $remote_addr;
      ${onSubrequest.join("\n")}
      set $target ${annotation("auth-url")};
      proxy_pass $target;
    }
    location / {
      auth_request /_external-auth;
      ${toBackend.join("\n")}
      proxy_pass http://127.0.0.1:${backend.port};
    }
    location = /join { proxy_pass ${wicketgate.url}; }
  }`;
}

before(async () => {
  [backend, port] = [await startBackend(), await freePort()];
  wicketgate = await serve(POLICY, { args: ["--forward-auth", "ingress-nginx"] });
  const manifests = exported("ingress-nginx", POLICY, port, wicketgate.url, "app.default:3000");
  stopProxy = await startProxy("nginx", render(manifests), port);
  authorization = `Bearer ${(await send(port, "POST /join")).json.token}`;
});
after(() => Promise.all([stopProxy?.(), wicketgate?.stop(), backend?.stop()]));

test("an allowed request has its identity, and none of the client's reserved headers", async () => {
  const names = ["X-Original-URL", "X-Rewrite-URL", "X-Auth-Subject", "X-Auth-Tenant", "X-Wicketgate-Check"];
  const forged = Object.fromEntries([...names, "Forwarded"].map((name) => [name, "/forged"]));
  for (const [line, headers, subject] of [
    ["GET /admin?a=/b", { ...forged, authorization }, "ann"],
    ["GET /public", forged, undefined],
  ]) {
    const { status, json, text } = await send(port, line, headers);
    assert.deepEqual([status, json.headers["x-auth-subject"]], [200, subject]);
    assert.doesNotMatch(text, /forged|x-original-url/);
  }
});

test("a client cannot describe its request as another", async () => {
  const requests = backend.requests();
  for (const [line, headers, statuses] of [
    ["GET /admin", {}, [401]],
    ["GET /admin", { "X-Original-URL": "http://a/public", "X-Original-URI": "/public" }, [401]],
    ["DELETE /public", { "X-Original-Method": "GET" }, [403]],
    // nginx itself refuses a slash in the host, and some versions of it refuse the rest.
    ["GET /admin", { Host: "a/public?" }, [400]],
    ["GET http://a/admin", { Host: "a/public?" }, [400]],
    ["GET /public", { Host: "a?" }, [400, 403]],
    ["GET http://a?/public", { Host: "a" }, [400, 401, 403]],
  ]) {
    const { status } = await send(port, line, headers);
    assert.ok(statuses.includes(status), `${line} ${JSON.stringify(headers)} got ${status}`);
  }
  assert.equal(backend.requests(), requests);
});
