#!/usr/bin/env bash
# Tests two replicas on real PostgreSQL, with their counters first in Redis and then in PostgreSQL.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR source=../lib/servers.sh
source "$(dirname "${BASH_SOURCE[0]}")/../lib/servers.sh"

need_packages openssl postgresql redis-server
start_postgres
start_redis

for counters in redis postgres; do
  echo "counters in $counters"
  # Some tests stop a server, so the files run one at a time.
  COUNTERS=$counters node --test --test-concurrency 1 --test-reporter spec clients/replicas/*.test.mjs
done
