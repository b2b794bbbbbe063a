#!/usr/bin/env bash
# Tests the adapters against real PostgreSQL, Redis, SMTP and HTTPS servers, and replays the
# PostgreSQL stores of earlier releases.
set -euo pipefail
# shellcheck source-path=SCRIPTDIR source=../lib/servers.sh
source "$(dirname "${BASH_SOURCE[0]}")/../lib/servers.sh"

need_packages openssl postgresql python3-aiosmtpd redis-server
start_postgres
start_redis

certificate=$SCRATCH/server.pem key=$SCRATCH/server.key
https=$(free_port) starttls=$(free_port) smtps=$(free_port)
start_server https openssl s_server -accept "127.0.0.1:$https" -cert "$certificate" -key "$key" -www
smtpd=(/usr/bin/python3 -u -m aiosmtpd --nosetuid)
start_server starttls "${smtpd[@]}" --listen "127.0.0.1:$starttls" --tlscert "$certificate" --tlskey "$key"
start_server smtps "${smtpd[@]}" --listen "127.0.0.1:$smtps" --smtpscert "$certificate" --smtpskey "$key"
for name in https starttls smtps; do
  await_server "$name" is_listening "${!name}"
done

export WICKETGATE_TEST_POSTGRES=$POSTGRES_URL WICKETGATE_TEST_REDIS=$REDIS_URL WICKETGATE_TEST_REDIS_TLS=$REDIS_TLS_URL
export WICKETGATE_TEST_HTTPS=https://localhost:$https/
export WICKETGATE_TEST_STARTTLS="smtp://localhost:$starttls?tls=required" WICKETGATE_TEST_SMTPS=smtps://localhost:$smtps
ignored_tests cli releases::
# Some tests stop a server, so the tests run one at a time.
SSL_CERT_FILE=$SCRATCH/root.pem ignored_tests adapters --test-threads 1
