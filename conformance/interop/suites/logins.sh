#!/usr/bin/env bash
# Tests the binary with Haven's SDK, a browser's passkeys, an OpenID provider and a mail server.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR source=../lib/packages.sh
source "$(dirname "${BASH_SOURCE[0]}")/../lib/packages.sh"

command -v chromium >/dev/null || need_packages chromium

CHROMIUM=$(command -v chromium) node --test --test-concurrency 1 clients/logins/*.test.mjs
