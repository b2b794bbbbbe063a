//! Mail, against a scripted server on loopback and against a real one.

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use tokio::task::JoinHandle;
use wicketgate_adapters::SmtpMail;
use wicketgate_engine::ports::{Mail, Message, Outage};

use crate::servers;

/// Starts a mock SMTP server that accepts one connection and offers no TLS. Its task returns the
/// lines that it read.
async fn serve(login_reply: &'static str) -> (String, JoinHandle<Vec<String>>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("smtp://ann:hidden%2F@{}", listener.local_addr().unwrap());
    let server = tokio::spawn(async move {
        let (reader, mut writer) = listener.accept().await.unwrap().0.into_split();
        let (mut lines, mut seen, mut in_data) = (BufReader::new(reader).lines(), Vec::new(), false);
        writer.write_all(b"220 ready\r\n").await.unwrap();
        while let Ok(Some(line)) = lines.next_line().await {
            let reply = match line.split(' ').next().unwrap() {
                _ if in_data && line != "." => "",
                "EHLO" => "250-hello\r\n250 AUTH PLAIN\r\n",
                "AUTH" => login_reply,
                "DATA" => "354 go on\r\n",
                _ => "250 ok\r\n",
            };
            in_data = reply.is_empty() || line == "DATA";
            seen.push(line);
            let _ = writer.write_all(reply.as_bytes()).await;
        }
        seen
    });
    (url, server)
}

async fn send(url: &str, to: &str) -> Result<(), Outage> {
    let (subject, text) = ("Your code\r\nBcc: bob@example.com", "123456\n.\nQUIT");
    SmtpMail::new().send(&Message::new(url, "Shop <shop@example.com>", to, subject, text)).await
}

#[tokio::test]
async fn a_mail_arrives_and_its_text_stays_text() {
    let (url, server) = serve("235 ok\r\n").await;
    send(&url, "ann@example.com").await.unwrap();
    let seen = server.await.unwrap();
    for line in [
        "AUTH PLAIN AGFubgBoaWRkZW4v",
        "MAIL FROM:<shop@example.com>",
        "RCPT TO:<ann@example.com>",
        "Subject: Your code  Bcc: bob@example.com",
    ] {
        assert!(seen.iter().any(|found| found == line), "{line} in {seen:#?}");
    }
    assert!(seen.windows(4).any(|lines| lines == ["123456", "..", "QUIT", "."]), "{seen:#?}");
}

#[tokio::test]
async fn the_recipient_is_one_bare_address() {
    let (url, _server) = serve("235 ok\r\n").await;
    for to in ["", "ann", "a@example.com, b@example.com", "a@example.com\r\nDATA", "\"a> b\"@example.com"] {
        assert_eq!(send(&url, to).await, Err(Outage::new("SMTP: the recipient is not an address")), "{to}");
    }
}

#[tokio::test]
async fn a_refusal_does_not_repeat_the_server() {
    let (url, _server) = serve("535 hidden/ is wrong\r\n").await;
    assert_eq!(send(&url, "ann@example.com").await, Err(Outage::new("SMTP: the server refused with status 535")));
}

#[tokio::test]
async fn nothing_is_sent_when_required_tls_is_not_on_offer() {
    let (url, server) = serve("235 ok\r\n").await;
    assert!(
        send(&format!("{url}?tls=required"), "ann@example.com").await.unwrap_err().to_string().contains("STARTTLS")
    );
    let seen = server.await.unwrap();
    assert!(seen.iter().all(|line| line.starts_with("EHLO") || line == "QUIT"), "{seen:?}");
}

#[tokio::test]
#[ignore = "run by conformance/interop/run"]
async fn both_kinds_of_tls_deliver_and_check_the_name() {
    for server in ["STARTTLS", "SMTPS"] {
        let url = servers::url(server);
        send(&url, "ann@example.com").await.unwrap();
        servers::control(&format!("grep -q '^123456' \"$SCRATCH/{}.log\"", server.to_lowercase()));
        let outage = send(&url.replace("localhost", "127.0.0.1"), "ann@example.com").await.unwrap_err().to_string();
        assert!(outage.contains("certificate"), "{outage}");
    }
}
