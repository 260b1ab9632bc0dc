//! The bytes on the wire, written by hand from `docs/protocol.md`.

use std::io::{Read, Write};
use std::net::TcpStream;

use fastrand::Rng;
use tamarack_net::Dialer;
use tamarack_reader::{KeyFilter, Logs, NewRecord, Reader};
use tamarack_remote::{Remote, ServerConfig};
use tamarack_table::{Row, Tables};
use tamarack_txn::{Config, Database, ErrorKind};

use crate::fixture::*;
use crate::proxy::Proxy;

/// Calls, each with its reply if it wants one.
const CONVERSATION: [(&[u8], Option<&[u8]>); 9] = [
    (b"\0\0\x08\x01\0\x05stock", Some(b"\0\x01\x10\x05stock")),
    (b"\x01\0\x04\x01\0\0", None),
    (b"\x01\0\x09\x01\x10\0\x07\x05apple\x01\x013\0\0", None),
    (b"\0\0\x06\0", Some(b"\0\0")),
    (b"\0\0\x09\x01\x10\0\x04\0\0\x05apple\x01", Some(b"\0\x01\x013")),
    (b"\0\0\x09\x01\x10\0\x06\x02\0\0\0\0\x01", Some(b"\0")),
    (b"\0\0\x0a\x02\x01\x10", Some(b"\0\x01\x05apple\x013\0\0\0\x01")),
    (b"\0\x01\x01\x05items", Some(b"\0\0")),
    (b"\0\x02\0\x04jobs\x01", Some(b"\0\x01\x1a")),
];

#[test]
fn a_conversation_has_these_bytes() {
    let served = Served::new();
    let mut connection = served.raw();
    for (call, expected) in CONVERSATION {
        match expected {
            Some(expected) => assert_eq!(exchange(&mut connection, call), expected, "{call:?}"),
            None => connection.send(&[call]).unwrap(),
        }
    }
    assert!(exchange(&mut connection, b"\0\0\x0a\x02\x01\x10").starts_with(b"\x01\x17"));
}

#[test]
fn errors_keep_their_kinds_and_spans() {
    #[derive(Debug, Row)]
    struct Item {
        name: String,
    }
    assert!((0..28).all(|number| ErrorKind::numbered(number).number() == number));
    let served = Served::new();
    let [local, remote] = [&*served, &served.client()].map(|db| {
        let items = db.open_table::<Item>().unwrap();
        let error =
            items.select(None, "name + ? > 1", tamarack_table::args![true]).map(drop).unwrap_err();
        (error.kind(), error.to_string(), error.span())
    });
    assert!(local == remote && local.2.is_some(), "{local:?} {remote:?}");
}

#[test]
fn a_newer_client_is_refused() {
    let served = Served::new();
    let reply = exchange(&mut Dialer::new(token()).connect(&served.address, 1).unwrap(), &[2, 0]);
    assert!(reply.starts_with(&[1, ErrorKind::NewerFormat.number()]));
}

#[test]
fn a_commit_whose_frame_is_cut_is_not_made() {
    let served = Served::new();
    let mut connection = served.raw();
    exchange(&mut connection, CONVERSATION[0].0);
    CONVERSATION[1..3].iter().for_each(|(call, _)| connection.send(&[call]).unwrap());
    wait_until(|| served.stats().unwrap().locks == 1);
    // The buffers cannot hold it all, so it ends in the middle.
    connection.queue(&[CONVERSATION[3].0, &vec![0; 200 << 20]]).unwrap();
    let line = connection.line();
    std::thread::scope(|scope| {
        scope.spawn(|| line.cut());
        _ = connection.flush(Some(std::time::Duration::ZERO));
    });
    served.assert_unharmed();
    assert!(!stock(&served).exists(None, "apple").unwrap());
}

#[test]
fn a_server_of_another_kind_is_named() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let answer = std::thread::spawn(move || {
        let mut socket: TcpStream = listener.accept().unwrap().0;
        socket
            .read_exact(&mut [0; 11])
            .and_then(|()| socket.write_all(b"HTTP/1.1 400 Bad Request\r\n"))
            .unwrap();
    });
    fails(
        Database::connect(tamarack_remote::ClientConfig::new(address, token())),
        ErrorKind::InvalidArgument,
        "does not speak",
    );
    answer.join().unwrap();
}

#[test]
fn payloads_that_a_reader_would_drop_are_not_sent() {
    let folder = tempfile::tempdir().unwrap();
    let served = Served::of(Config::at(folder.path().join("db")), "127.0.0.1:0", |config| config);
    let (jobs, proxy) = (served.open_log("jobs").unwrap(), Proxy::new(&served));
    stock(&served).store(None, "key", "in the feed").unwrap();
    for payload in ["picked", "turned away"] {
        jobs.append(NewRecord::new(payload).filter_key(&payload[..1])).unwrap();
    }
    let (db, mut reader) = (proxy.client(), Reader::new());
    let (jobs, feed) = (db.open_log("jobs").unwrap(), db.change_feed().unwrap());
    reader
        .start_reading_filtered(&jobs, ..=jobs.tail().unwrap(), KeyFilter::equal_to("p"))
        .unwrap();
    reader.without_payload().start_reading(&feed, ..=feed.tail().unwrap()).unwrap();
    assert!(reader.into_events().map(Result::unwrap).count() > 2);
    let seen = String::from_utf8_lossy(&proxy.state().seen).into_owned();
    let were_sent = ["picked", "turned away", "in the feed"].map(|text| seen.contains(text));
    assert_eq!(were_sent, [true, false, false]);
}

/// The calls of a real client, with bytes changed at random.
#[test]
fn damaged_calls_are_answered_and_damage_nothing() {
    #[derive(Row)]
    #[row(primary_key = "id", index = "name")]
    struct Item {
        id: i64,
        name: String,
    }
    let served = Served::of(
        Config::in_memory().lock_timeout(std::time::Duration::ZERO),
        "127.0.0.1:0",
        |config: ServerConfig| config,
    );
    let proxy = Proxy::new(&served);
    let db = proxy.client();
    proxy.state().calls.clear();
    // All is opened first, so that one connection has every call.
    let (items, log, index) =
        (db.open_table::<Item>().unwrap(), db.open_log("jobs").unwrap(), stock(&db));
    let (names, txn) =
        (items.derive("{name} id > ?", tamarack_table::args![0]).unwrap(), db.begin());
    items
        .insert(&txn, &Item { id: 1, name: "awl".into() })
        .and(log.append_in(&txn, "job"))
        .and(index.store(&txn, "a", "1"))
        .unwrap();
    names.scan(&txn).unwrap().for_each(drop);
    items.delete(&txn, 1).and(txn.commit()).unwrap();
    let (recorded, mut calls) = (proxy.state().calls.clone(), Vec::new());
    let mut rest = &recorded[..];
    while let Some((len, after)) = rest.split_first_chunk() {
        let call;
        (call, rest) = after.split_at(u32::from_le_bytes(*len) as usize);
        calls.push(call);
    }
    for seed in 0..400 {
        let (mut rng, mut connection) = (Rng::with_seed(seed), served.raw());
        let victim = rng.usize(..calls.len());
        for (place, call) in calls.iter().enumerate().take(victim + 1) {
            let mut call = call.to_vec();
            // A panic in the server would show as a missing reply.
            call[0] = 0;
            if place == victim {
                let at = rng.usize(1..call.len());
                if rng.bool() { call[at] = rng.u8(..) } else { call.truncate(at + 1) }
            }
            assert!(exchange(&mut connection, &call)[0] <= 3, "seed {seed}");
        }
    }
    drop((items, names, log, index, db));
    served.assert_unharmed();
    assert!(served.open_table::<Item>().unwrap().scan(None).unwrap().all(|row| row.is_ok()));
}
