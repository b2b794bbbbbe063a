"""Calls a grpcio server through `wicketgate serve` with a grpcio client. Messages are raw bytes."""

import base64
import hmac
import json
import os
import queue
import subprocess
import tempfile
import threading
import time
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
from grpc import StatusCode

KEY = "a signing secret of more than 32 bytes"
SCRATCH = Path(os.environ["INTEROP_SCRATCH"])
ROOT, CERTIFICATE, PRIVATE_KEY = (SCRATCH / name for name in ("root.pem", "server.pem", "server.key"))
# Only a failing test reaches this deadline, in seconds.
DEADLINE = 60


def bearer(subject="ann", lifetime=3600):
    def encode(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    claims = {"sub": subject, "scopes": ["read"], "exp": int(time.time()) + lifetime}
    signed = b".".join(encode(json.dumps(part).encode()) for part in ({"alg": "HS256", "typ": "JWT"}, claims))
    token = signed + b"." + encode(hmac.digest(KEY.encode(), signed, "sha256"))
    return [("authorization", f"Bearer {token.decode()}")]


def start_backend(tls, chat_ended):
    def who(request, context):
        context.set_trailing_metadata([("cost-bin", b"\x00\xff")])
        return request + " ".join(value for name, value in context.invocation_metadata() if name == "x-auth-subject").encode()

    def chat(requests, context):
        context.add_callback(chat_ended.set)
        yield from requests

    handlers = {
        "Who": grpc.unary_unary_rpc_method_handler(who),
        "Once": grpc.unary_unary_rpc_method_handler(who),
        "Write": grpc.unary_unary_rpc_method_handler(who),
        "Fail": grpc.unary_unary_rpc_method_handler(lambda _, context: context.abort(StatusCode.NOT_FOUND, "no café")),
        "Count": grpc.unary_stream_rpc_method_handler(lambda request, _: (b"%d" % n for n in range(int(request)))),
        "Sum": grpc.stream_unary_rpc_method_handler(lambda requests, _: b"%d" % sum(map(len, requests))),
        "Chat": grpc.stream_stream_rpc_method_handler(chat),
    }
    server = grpc.server(ThreadPoolExecutor(8), [grpc.method_handlers_generic_handler("test.Echo", handlers)])
    if tls:
        credentials = grpc.ssl_server_credentials([(PRIVATE_KEY.read_bytes(), CERTIFICATE.read_bytes())])
        upstream = f"https://localhost:{server.add_secure_port('127.0.0.1:0', credentials)}"
    else:
        upstream = f"h2c://127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
    server.start()
    return server, upstream


class WithoutTls(unittest.TestCase):
    tls = False

    def setUp(self):
        self.chat_ended = threading.Event()
        self.backend, upstream = start_backend(self.tls, self.chat_ended)
        self.addCleanup(self.backend.stop, None)
        flags = ["--data", self.enterContext(tempfile.TemporaryDirectory()), "--listen", "127.0.0.1:0"]
        flags += ["--upstream", upstream, "--recheck-interval", "200ms", "--max-body-bytes", "4000000"]
        flags += ["--body-timeout", "2s", "--upstream-timeout", "2s"]
        flags += ["--tls-cert", CERTIFICATE, "--tls-key", PRIVATE_KEY] if self.tls else []
        command = [os.environ["WICKETGATE"], "serve", Path(__file__).with_name("echo.gate"), *flags]
        environment = {"ECHO_KEY": KEY, "SSL_CERT_FILE": str(ROOT)}
        output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        gate = self.enterContext(subprocess.Popen(command, env=environment, **output))
        self.addCleanup(gate.kill)
        printed = ""
        while "Listening on " not in printed:
            line = gate.stdout.readline()
            self.assertTrue(line, f"wicketgate did not start:\n{printed}")
            printed += line
        address = f"127.0.0.1:{printed.rsplit(':', 1)[1].strip()}"
        options = [("grpc.enable_http_proxy", 0), ("grpc.ssl_target_name_override", "localhost")]
        if self.tls:
            channel = grpc.secure_channel(address, grpc.ssl_channel_credentials(ROOT.read_bytes()), options)
        else:
            channel = grpc.insecure_channel(address, options)
        self.channel = self.enterContext(channel)

    def call(self, kind, method, request, metadata=None):
        metadata = bearer() if metadata is None else metadata
        return getattr(self.channel, kind)(f"/test.Echo/{method}")(request, metadata=metadata, timeout=DEADLINE)

    def open_chat(self, metadata=None):
        """Returns a queue of messages to send, which None ends, and the call, after one round trip."""
        outgoing = queue.Queue()
        self.addCleanup(outgoing.put, None)
        call = self.call("stream_stream", "Chat", iter(outgoing.get, None), metadata)
        outgoing.put(b"first")
        self.assertEqual(next(call), b"first")
        return outgoing, call

    def assert_fails(self, code, words, action, *arguments):
        with self.assertRaises(grpc.RpcError) as raised:
            action(*arguments)
        self.assertEqual(raised.exception.code(), code, raised.exception)
        self.assertIn(words, raised.exception.details())
        return dict(raised.exception.trailing_metadata())

    def test_a_unary_call_carries_the_identity_and_the_trailers(self):
        metadata = bearer() + [("x-auth-subject", "forged")]
        reply, call = self.channel.unary_unary("/test.Echo/Who").with_call(b"I am ", DEADLINE, metadata)
        self.assertEqual(reply, b"I am ann")
        self.assertEqual(dict(call.trailing_metadata())["cost-bin"], b"\x00\xff")

    def test_each_side_can_stream(self):
        self.assertEqual(list(self.call("unary_stream", "Count", b"2000")), [b"%d" % n for n in range(2000)])
        self.assertEqual(self.call("stream_unary", "Sum", iter([b"a" * 1000] * 3000)), b"3000000")
        self.assertEqual(self.call("stream_unary", "Sum", iter([b"a"] * 5000)), b"5000")

    def test_a_conversation_outlasts_the_timeouts_and_the_size_limit(self):
        outgoing, call = self.open_chat()
        time.sleep(3)
        for _ in range(6):
            outgoing.put(b"a" * 1_000_000)
            self.assertEqual(len(next(call)), 1_000_000)
        outgoing.put(None)
        self.assertEqual((list(call), call.code()), ([], StatusCode.OK))

    def test_the_backends_errors_pass_even_when_it_refuses_early(self):
        self.assert_fails(StatusCode.NOT_FOUND, "no café", self.call, "unary_unary", "Fail", b"")
        for _ in range(20):
            upload = iter([b"a" * 100_000] * 30)
            self.assert_fails(StatusCode.UNIMPLEMENTED, "Method not found", self.call, "stream_unary", "Gone", upload)

    def test_denials_are_statuses(self):
        unary = (self.call, "unary_unary")
        metadata = self.assert_fails(StatusCode.UNAUTHENTICATED, "missing", *unary, "Who", b"", [])
        self.assertIn("Bearer", metadata["www-authenticate"])
        self.assert_fails(StatusCode.UNAUTHENTICATED, "expired", *unary, "Who", b"a" * 3_000_000, bearer(lifetime=-99))
        self.assert_fails(StatusCode.PERMISSION_DENIED, "forbidden", *unary, "Write", b"")
        self.assert_fails(StatusCode.UNIMPLEMENTED, "no_route", *unary, "No/Route", b"")
        self.assertEqual(self.call("unary_unary", "Once", b""), b"ann")
        self.assertIn("retry-after", self.assert_fails(StatusCode.RESOURCE_EXHAUSTED, "rate_limited", *unary, "Once", b""))
        self.backend.stop(None).wait()
        self.assert_fails(StatusCode.UNAVAILABLE, "bad_gateway", *unary, "Who", b"")

    def test_a_cancellation_reaches_the_backend(self):
        self.open_chat()[1].cancel()
        self.assertTrue(self.chat_ended.wait(DEADLINE / 2))

    def test_a_stream_ends_when_its_token_expires(self):
        _, call = self.open_chat(bearer(lifetime=5))
        self.assert_fails(StatusCode.UNAUTHENTICATED, "expired", next, call)
        self.assertTrue(self.chat_ended.wait(DEADLINE / 2))


class WithTls(WithoutTls):
    tls = True


if __name__ == "__main__":
    unittest.main()
