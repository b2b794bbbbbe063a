//! Fuzzes the reverse proxy with the raw bytes of one client connection, in HTTP/1.1 or HTTP/2. A
//! real server runs on loopback, once in front of an HTTP/1.1 backend and once of an HTTP/2 one.
//!
//! The oracle looks only at what the backend received. Each request must follow an allow, must be
//! one that the policy permits, and must carry exactly the identity that its own credential proves.

mod backend;

use std::cell::Cell;
use std::sync::LazyLock;

use percent_encoding::percent_decode_str;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use wicketgate_engine::{Engine, Policy};
use wicketgate_server::Server;

use self::backend::{Backend, Received};
use crate::Acceptance;
use crate::harness::Harness;

const POLICY: &str = r#"
gate 1
policy shop
secret key = env "KEY"
surface user: jwt {
  from bearer
  algorithm HS256
  key key
  claims { sub: string }
  forward { "X-User": user.sub }
}
route ANY "/public/{rest...}" { allow anyone }
route ANY "/orders/{rest...}" { allow user }
route ANY "/admin" { allow user when user.sub == "root" }
"#;

/// The only valid credential, which is `ann`'s. The seeds hold it literally, because filling it in
/// would break the lengths of HTTP/2 frames.
const TOKEN: &str =
    "eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiJhbm4iLCJleHAiOjIwMDAwMDAwMDB9.r_oKFCDsh43dEElrzyANuoZTybzBr2e-krJ-HfGbpMA";
/// The headers that only the proxy may write, besides those that start with `x-wicketgate-`.
const RESERVED: [&str; 14] = [
    "x-auth-surface",
    "x-auth-subject",
    "x-auth-account",
    "x-auth-tenant",
    "x-auth-actor",
    "x-auth-roles",
    "x-auth-scopes",
    "x-auth-permissions",
    "x-user",
    "x-original-url",
    "x-rewrite-url",
    "x-forwarded-for",
    "x-real-ip",
    "forwarded",
];
/// Everything runs on one thread over loopback, so the server has done all that it will do once
/// this many turns of the runtime bring no new request or response.
const QUIET_TURNS: usize = 40;

thread_local! {
    static ALLOWS: Cell<usize> = const { Cell::new(0) };
}

static ENGINE: LazyLock<Engine> = LazyLock::new(|| {
    let policy = Policy::parse(POLICY).unwrap();
    let harness = Harness::build(&policy, |builder| {
        builder.on_decision(|_, decision| ALLOWS.set(ALLOWS.get() + usize::from(decision.reason() == "allowed")))
    });
    harness.unwrap().engine
});

/// Accepts the input if a request reached a backend.
pub fn run(input: &[u8]) -> Acceptance {
    let mut is_accepted = false;
    for scheme in ["http", "h2c"] {
        ALLOWS.set(0);
        // Dropping the runtime ends every task, so no input affects the next.
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let (authority, received) = runtime.block_on(send(input, scheme));
        assert!(received.len() <= ALLOWS.get(), "more requests than allows: {received:#?}");
        for request in received {
            check(&request.unwrap(), &authority);
            is_accepted = true;
        }
    }
    Acceptance::of(is_accepted)
}

/// Returns the backend's address, and what it received.
async fn send(input: &[u8], scheme: &str) -> (String, Vec<Result<Received, String>>) {
    let (backend, listener) = (Backend::start(scheme == "h2c").await, TcpListener::bind("127.0.0.1:0").await.unwrap());
    let mut client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
    // A reset leaves no socket in TIME_WAIT, where a long run would use up the ports.
    client.set_zero_linger().unwrap();
    let upstream = format!("{scheme}://{}", backend.address).parse().unwrap();
    tokio::spawn(Server::new(ENGINE.clone(), listener).upstream(upstream).run(std::future::pending()));
    // The server may close the connection before it has read everything.
    client.write_all(input).await.ok();
    let (mut received, mut quiet_turns) = (Vec::new(), 0);
    while quiet_turns < QUIET_TURNS {
        tokio::task::yield_now().await;
        let (before, has_response) = (received.len(), matches!(client.try_read(&mut [0; 4096]), Ok(1..)));
        received.extend(backend.received.try_iter());
        quiet_turns = if has_response || received.len() > before { 0 } else { quiet_turns + 1 };
    }
    (backend.address.to_string(), received)
}

fn check(request: &Received, authority: &str) {
    let path = percent_decode_str(request.target.split('?').next().unwrap()).decode_utf8_lossy();
    let segments: Vec<&str> = path.split('/').collect();
    assert!(!segments.contains(&"..") && request.method != "CONNECT", "{request:#?}");
    let mut expected = vec![("x-forwarded-for", "127.0.0.1")];
    match segments[..] {
        ["", "public", ..] => {}
        ["", "orders", ..] => {
            let words: Vec<&str> =
                request.values("authorization").into_iter().flat_map(str::split_whitespace).collect();
            let has_token = matches!(words[..], [scheme, TOKEN] if scheme.eq_ignore_ascii_case("bearer"));
            assert!(has_token, "a guarded request lacks the credential: {request:#?}");
            expected.extend([("x-auth-subject", "ann"), ("x-auth-surface", "user"), ("x-user", "ann")]);
        }
        _ => panic!("the policy does not allow {request:#?}"),
    }
    let is_reserved = |name: &str| {
        // CGI and its heirs read `x_user` and `x.user` as `x-user`.
        let name = name.replace(['_', '.'], "-");
        RESERVED.contains(&&*name) || name.starts_with("x-wicketgate-")
    };
    let headers = request.headers.iter().map(|(name, value)| (&**name, &**value));
    let mut reserved: Vec<_> = headers.filter(|(name, _)| is_reserved(name)).collect();
    reserved.sort_unstable();
    expected.sort_unstable();
    assert_eq!(reserved, expected, "{request:#?}");
    assert_eq!(request.values("host"), [authority], "{request:#?}");
    assert!(matches!(request.values("upgrade")[..], [] | ["websocket"]), "{request:#?}");
}
