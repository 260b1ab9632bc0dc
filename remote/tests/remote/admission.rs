//! Tokens, certificates, and where a server may listen.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use tamarack_remote::*;
use tamarack_txn::ErrorKind::*;
use tamarack_txn::{Config, Database};

use crate::fixture::*;
use crate::proxy::Proxy;

fn other() -> Token {
    Token::new("the second of the secrets").unwrap()
}

fn certificate() -> (ServerTls, ClientTls) {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
    (
        ServerTls::from_pem(made.cert.pem(), made.signing_key.serialize_pem()).unwrap(),
        ClientTls::trusting_pem(made.cert.pem()).unwrap(),
    )
}

#[test]
fn any_token_that_both_have_admits_and_they_can_be_rotated() {
    let served = Served::new();
    let (earlier, connect) = (served.client(), |tokens: Tokens| {
        Database::connect(ClientConfig::new(&served.address, tokens))
    });
    fails(connect(other().into()), Denied, "the token is wrong");
    connect([other(), token()].into()).unwrap();
    served.server.set_tokens([token(), other()]);
    connect(other().into()).and(connect(token().into())).unwrap();
    served.server.set_tokens(other());
    fails(connect(token().into()), Denied, "the token is wrong");
    stock(&earlier).store(None, "a", "1").unwrap();
    fails(Token::new("fifteen bytes.."), InvalidArgument, "at least 16");
    fails(Tokens::parse(&format!("{SECRET}\n").repeat(3)), InvalidArgument, "not 3");
    assert!(!format!("{:?} {:?}", served.config(), ServerConfig::new(token())).contains("secrets"));
}

#[test]
fn the_token_never_crosses_the_wire_and_with_tls_nor_does_data() {
    let (ours, trusted) = certificate();
    for is_secure in [false, true] {
        let served =
            Served::with(|config| if is_secure { config.tls(ours.clone()) } else { config });
        let proxy = Proxy::new(&served);
        let db = Database::connect(if is_secure {
            proxy.config().tls(trusted.clone())
        } else {
            proxy.config()
        })
        .unwrap();
        stock(&db).store(None, "a", "a plain value".repeat(50_000)).unwrap();
        assert_eq!(stock(&db).load(None, "a").unwrap().unwrap().len(), 650_000);
        let has =
            |text: &str| proxy.state().seen.windows(text.len()).any(|it| it == text.as_bytes());
        assert_eq!((has(SECRET), has("a plain value")), (false, !is_secure));
    }
}

#[test]
fn a_wrong_certificate_or_a_mismatch_of_tls_is_named() {
    let ((ours, trusted), plain) = (certificate(), Served::new());
    let served = Served::with(|config| config.tls(ours));
    fails(Database::connect(served.config().tls(certificate().1)), Denied, "is not trusted");
    fails(
        Database::connect(served.config().tls(trusted.clone().server_name("elsewhere"))),
        Denied,
        "elsewhere",
    );
    fails(Database::connect(served.config()), Denied, "needs TLS");
    fails(Database::connect(plain.config().tls(trusted.clone())), Denied, "has no certificate");
    fails(
        Database::connect(ClientConfig::new(&served.address, other()).tls(trusted.clone())),
        Denied,
        "the token is wrong",
    );
    stock(&Database::connect(served.config().tls(trusted)).unwrap());
    fails(ClientTls::trusting_pem("nothing"), InvalidArgument, "PEM");
}

#[test]
fn listening_beyond_loopback_needs_tls_or_consent() {
    // It is refused before anything is bound.
    fails(Served::new().server.listen("0.0.0.0:0"), InvalidArgument, "not a loopback address");
    let served = Served::new();
    fails(served.server.listen(&served.address), InUse, "cannot listen");
}

#[test]
fn strangers_get_nothing_but_a_refusal() {
    let served = Served::with(|config| config.handshake_timeout(Duration::from_millis(100)));
    let call_in_place_of_proofs = [&b"TMRK-NET\x01\0\0\x24\0\0\0\x01"[..], &[0; 35]].concat();
    let cases: [(&[u8], &str); 5] = [
        (b"GET / HTTP/1.1\r\n\r\n", "does not speak"),
        (b"TMRK-NET\x02\0\0", "version 2"),
        (b"TMRK", "took longer than"),
        (b"TMRK-NET\x01\0\0\xff\xff\xff\x7f", "over the limit of 1024"),
        (&call_in_place_of_proofs, "the token is wrong"),
    ];
    for (bytes, words) in cases {
        let (mut socket, mut reply) =
            (TcpStream::connect(served.address.to_string()).unwrap(), Vec::new());
        socket.write_all(bytes).and_then(|()| socket.read_to_end(&mut reply)).unwrap();
        assert!(
            reply.starts_with(b"TMRK-NET") && String::from_utf8_lossy(&reply).contains(words),
            "{words}"
        );
    }
    assert_eq!(served.server.connections(), 0);
}

#[cfg(unix)]
#[test]
fn a_unix_socket_serves_and_is_removed() {
    let dir = tempfile::tempdir().unwrap();
    let [path, absent] = ["shop.sock", "absent.sock"].map(|name| dir.path().join(name));
    let served = Served::of(Config::in_memory(), path.display(), |config| config);
    let db = Database::connect(ClientConfig::new(
        format!("tamarack://{},{}", absent.display(), path.display()),
        token(),
    ))
    .unwrap();
    stock(&db).store(None, "a", "1").unwrap();
    assert!(db.is_remote() && stock(&served).exists(None, "a").unwrap());
    drop(served);
    assert!(!path.exists());
    fails(stock_of(&db), Unavailable, "cannot connect");
}

#[cfg(unix)]
fn stock_of(db: &Database) -> tamarack_txn::Result<tamarack_txn::Index> {
    db.open_index("stock")
}

#[test]
fn closing_a_client_leaves_the_database_and_closing_that_stops_the_server() {
    let served = Served::new();
    let (db, index) = (served.client(), stock(&served.client()));
    fails(db.commit_lock(), Unsupported, "over a connection");
    fails(db.suspend_checkpoints(), Unsupported, "over a connection");
    fails(db.change_key([0; 32]), Unsupported, "over a connection");
    fails(db.new_server(ServerConfig::new(token())), Unsupported, "client");
    fails(index.load(&db.begin(), "a"), InvalidArgument, "another opening");
    fails(index.load(&served.begin_read(), "a"), InvalidArgument, "another opening");
    db.shutdown().unwrap();
    fails(db.open_index("stock"), Closed, "has been closed");
    index.store(None, "a", "1").unwrap();
    served.close().unwrap();
    fails(index.load(None, "a"), Unavailable, "");
    wait_until(|| served.server.is_closed());
}
