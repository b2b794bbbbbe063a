#!/usr/bin/env bash
# Tests the exported proxy configurations with real nginx, Caddy, Envoy and Traefik.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR source=../lib/servers.sh
source "$(dirname "${BASH_SOURCE[0]}")/../lib/servers.sh"

traefik_version=3.7.1
tools=$(dirname "$WICKETGATE")/../proxies
mkdir -p "$tools"
tools=$(cd "$tools" && pwd)
export NGINX=$tools/usr/sbin/nginx CADDY=$tools/usr/bin/caddy

# The packages are only unpacked, because installing them would start their services on port 80.
if [[ ! -x $NGINX || ! -x $CADDY ]]; then
  as_root=()
  ((EUID == 0)) || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  (cd "$SCRATCH" && apt-get download -qq -o APT::Sandbox::User=root nginx caddy)
  for package in "$SCRATCH"/*.deb; do
    dpkg-deb -x "$package" "$tools"
  done
fi

need_envoy "$tools"

# Debian does not package Traefik, so it comes from conda-forge.
if [[ -z ${TRAEFIK:-} ]]; then
  export TRAEFIK=$tools/traefik-$traefik_version/bin/traefik
  if [[ ! -x $TRAEFIK ]]; then
    command -v micromamba >/dev/null || fail "install micromamba, which fetches Traefik, or set TRAEFIK to its binary"
    micromamba create -y -q -p "$tools/traefik-$traefik_version" -c conda-forge "traefik=$traefik_version" >/dev/null
  fi
fi

make_certificate
node --test --test-reporter spec clients/proxies/*.test.mjs
