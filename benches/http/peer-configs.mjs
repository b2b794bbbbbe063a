// Configurations for HAProxy and Envoy, the servers that Wicketgate is compared with. Each checks a
// JWT's signature and `exp`, and answers with an empty 200 itself. Logs and admin ports are off.

/** @type {(port: number, algorithm: string, key: string) => string} */
export const haproxyConfig = (port, algorithm, key) => `
global
  nbthread 1
  maxconn 256

frontend check
  mode http
  timeout client 60s
  bind 127.0.0.1:${port}
  http-request set-var(txn.now) date
  http-request return status 200 if { http_auth_bearer,jwt_verify(${algorithm},"${key}") -m int 1 } \
{ http_auth_bearer,jwt_payload_query('$.exp','int'),sub(txn.now) -m int gt 0 }
  http-request return status 401
`;

/** @type {(name: string, type: string, config: object) => object} */
const filter = (name, type, config) => ({
  name,
  typed_config: { "@type": `type.googleapis.com/envoy.extensions.filters.${type}`, ...config },
});

/** @type {(port: number, jwk: object, hasCache: boolean) => string} */
export function envoyConfig(port, jwk, hasCache) {
  const everything = { prefix: "/" };
  const provider = {
    local_jwks: { inline_string: JSON.stringify({ keys: [jwk] }) },
    from_headers: [{ name: "Authorization", value_prefix: "Bearer " }],
    // Forwarding the token saves Envoy the work of removing the header.
    forward: true,
    ...(hasCache && { jwt_cache_config: { jwt_cache_size: 16_384 } }),
  };
  const manager = filter("http", "network.http_connection_manager.v3.HttpConnectionManager", {
    stat_prefix: "bench",
    codec_type: "HTTP1",
    generate_request_id: false,
    stream_idle_timeout: "0s",
    route_config: {
      virtual_hosts: [
        { name: "all", domains: ["*"], routes: [{ match: everything, direct_response: { status: 200 } }] },
      ],
    },
    http_filters: [
      filter("jwt", "http.jwt_authn.v3.JwtAuthentication", {
        providers: { bench: provider },
        rules: [{ match: everything, requires: { provider_name: "bench" } }],
      }),
      filter("router", "http.router.v3.Router", { dynamic_stats: false, suppress_envoy_headers: true }),
    ],
  });
  const address = { socket_address: { address: "127.0.0.1", port_value: port } };
  return JSON.stringify({
    stats_config: { stats_matcher: { reject_all: true } },
    static_resources: { listeners: [{ address, filter_chains: [{ filters: [manager] }] }] },
  });
}
