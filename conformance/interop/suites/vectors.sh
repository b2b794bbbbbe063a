#!/usr/bin/env bash
# Tests the protocols crate against public test vectors.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR source=../lib/servers.sh
source "$(dirname "${BASH_SOURCE[0]}")/../lib/servers.sh"

[[ -d $WICKETGATE_VECTORS ]] || fail "the public test vectors are not at $WICKETGATE_VECTORS
  They are not part of this repository. To get them, collect the files that docs/testing.md lists
  under \"Vectors\" from their sources into one folder, and set WICKETGATE_VECTORS to that folder.
  No other suite needs them."

ignored_tests protocols
