#!/usr/bin/env bash
# Tests gRPC through the reverse proxy, with grpcio as the client and as the backend.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR source=../lib/servers.sh
source "$(dirname "${BASH_SOURCE[0]}")/../lib/servers.sh"

version=1.86.1
export PYTHONPATH
PYTHONPATH=$(realpath -m "$(dirname "$WICKETGATE")/../grpc/grpcio-$version")
if [[ ! -d $PYTHONPATH ]]; then
  python3 -m pip --version >/dev/null 2>&1 || need_packages python3-pip
  python3 -m pip install --quiet --target "$PYTHONPATH" "grpcio==$version"
fi

make_certificate
python3 -B clients/grpc/test_proxy.py --verbose
