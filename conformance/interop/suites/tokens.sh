#!/usr/bin/env bash
# Tests the binary with JOSE, DPoP and OAuth libraries, and with a token provider on loopback.
set -euo pipefail

node --test --test-concurrency 1 clients/tokens/*.test.mjs
