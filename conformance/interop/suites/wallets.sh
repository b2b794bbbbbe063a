#!/usr/bin/env bash
# Tests the binary with wallet libraries, and with a contract wallet on a local chain.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR source=../lib/servers.sh
source "$(dirname "${BASH_SOURCE[0]}")/../lib/servers.sh"

# The local node uses the chain id of Polygon Amoy. It forks no chain, so it makes no outside calls.
port=$(free_port)
start_server anvil node node_modules/@foundry-rs/anvil/bin.mjs --host 127.0.0.1 --port "$port" --chain-id 80002
await_server anvil is_listening "$port"

ANVIL_URL=http://127.0.0.1:$port node --test --test-concurrency 1 clients/wallets/*.test.mjs
