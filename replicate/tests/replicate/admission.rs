//! Who is let in, and what is made of frames that make no sense.

use std::time::Duration;

use tamarack_base::sim::SimDisk;
use tamarack_net::Dialer;
use tamarack_replicate::{
    ClientTls, ErrorKind, MessageReplicator, ReplicatorConfig, Role, ServerTls, StreamReplicator,
    Token, internal,
};
use twox_hash::XxHash3_64;

use crate::fixture::*;

#[track_caller]
fn assert_refused(config: ReplicatorConfig, kind: ErrorKind, words: &str) {
    let error = MessageReplicator::open(config).unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(words), "{error:?}");
}

#[test]
fn settings_that_make_no_sense_are_refused_and_create_no_member() {
    let config = lone(&SimDisk::new(0));
    for (config, words) in [
        (ReplicatorConfig::new("127.0.0.1:0", token()), "base path"),
        (config.clone().listen("nowhere"), "a host and a port"),
        (config.clone().seed("nowhere"), "a host and a port"),
        (config.clone().seed("lone:1"), "own address"),
        (config.clone().role(Role::Observer), "observer member cannot found"),
        (config.clone().role(Role::Restoring), "restoring"),
        (config.clone().election_timeout(Duration::ZERO), "election timeout"),
        (config.clone().start_position(u64::MAX), "start position"),
    ] {
        assert_refused(config, ErrorKind::InvalidArgument, words);
    }
    let hopeless = config.clone().seed("nobody:1").join_timeout(Duration::from_millis(100));
    assert!(hopeless.has_seeds() && !config.has_seeds());
    assert_refused(hopeless, ErrorKind::Unavailable, "nobody:1");
    assert!(!config.exists().unwrap());
}

#[test]
fn a_member_keeps_its_address_and_its_kind_and_ignores_later_seeds() {
    let mut group = Group::steady(0);
    let at = |address| ReplicatorConfig::new(address, token()).network(&group.network).base("db");
    let disk = std::sync::Arc::new(SimDisk::new(0));
    let [any, other] = ["host:0", "host:77"].map(|address| at(address).file_system(disk.clone()));
    let address = group.add_with(any.clone()).local_address().clone();
    assert!(!address.to_string().ends_with(":0") && internal::acceptor(group.at(0)).is_none());
    group.close(0);
    assert_refused(other, ErrorKind::InvalidArgument, &address.to_string());
    assert_eq!(kind_of(StreamReplicator::open(any.clone())), ErrorKind::InvalidArgument);
    assert_eq!(MessageReplicator::open(any.seed("nobody:1")).unwrap().local_address(), &address);
}

#[test]
fn a_member_may_listen_at_another_address_than_it_is_known_by() {
    let folder = tempfile::tempdir().unwrap();
    let config =
        |name| ReplicatorConfig::new("localhost:0", token()).base(folder.path().join(name));
    let founder = MessageReplicator::open(config("a").listen("127.0.0.1:0")).unwrap();
    assert!(founder.local_address().to_string().starts_with("localhost:"));
    let joiner = MessageReplicator::open(config("b").seed(founder.local_address())).unwrap();
    assert_eq!(joiner.leader().unwrap().address(), founder.local_address());
    let acceptor = internal::acceptor(&founder).unwrap();
    assert!(!acceptor.is_closed() && founder.close().is_ok() && acceptor.is_closed());
}

#[test]
fn a_joiner_needs_the_token_the_kind_and_an_address_of_its_own() {
    let (mut group, folder) = (Group::real(2), tempfile::tempdir().unwrap());
    let joiner = |address: &str, token| {
        ReplicatorConfig::new(address, token)
            .base(folder.path().join("x"))
            .seed(&group.addresses[1])
    };
    let wrong = Token::new("some other sixteen bytes").unwrap();
    assert_refused(joiner("127.0.0.1:0", wrong), ErrorKind::Denied, "token");
    // It listens elsewhere, and must not replace the member whose address it gives.
    let elsewhere = folder.path().join("x.sock").display().to_string();
    let impostor = joiner(&group.addresses[0], token()).listen(elsewhere);
    if cfg!(unix) {
        assert_refused(impostor, ErrorKind::InvalidArgument, "another member answers");
    }
    let error = StreamReplicator::open(group.next_config()).unwrap_err();
    assert!(error.to_string().contains("the group replicates messages"), "{error}");
    assert_eq!(group.at(0).members().len(), 2);
}

#[test]
fn members_of_another_group_are_refused() {
    let (ours, theirs) = (Group::real(1), Group::real(1));
    let error = ours.at(0).connect(&theirs.addresses[0]).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Denied);
    assert!(error.to_string().contains(&format!("{:032x}", theirs.at(0).group_id())));
}

#[test]
fn a_group_with_tls_admits_only_those_who_trust_it() {
    let identity = || {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
        let server =
            ServerTls::from_pem(made.cert.pem(), made.signing_key.serialize_pem()).unwrap();
        (server, ClientTls::trusting_pem(made.cert.pem()).unwrap())
    };
    let (mut group, (server, client)) = (Group::real(0), identity());
    for _ in 0..2 {
        let config = group.next_config().tls(server.clone(), client.clone());
        group.add_with(config).start().unwrap();
    }
    let end = commit(&mut group.writer().1, b"secret");
    assert_eq!(read(group.at(1), 0, end), [b"secret"]);
    assert_refused(group.next_config(), ErrorKind::Denied, "TLS");
    assert_refused(group.next_config().tls(server, identity().1), ErrorKind::Denied, "certificate");
}

#[test]
fn damaged_and_newer_frames_are_answered_with_errors_and_harm_nobody() {
    let group = Group::real(1);
    let sealed = |body: &[u8]| [&XxHash3_64::oneshot(body).to_le_bytes(), body].concat();
    // A greeting that claims an address of a terabyte.
    let boastful = [&b"TMRK-REP\x01\0\0\xfd"[..], &(1_u64 << 40).to_le_bytes()].concat();
    for (frame, words) in [
        (b"short".to_vec(), "checksum"),
        (b"12345678TMRK-REP\x01\0\x01".to_vec(), "checksum"),
        (sealed(b"GET / HTTP/1.1"), "not a greeting"),
        (sealed(b"TMRK-REP\x01\0\x77"), "not a message"),
        (sealed(&boastful), "not a message"),
        (sealed(b"TMRK-REP\x02\0\x01"), "version 2"),
    ] {
        let mut connection = Dialer::new(token()).connect(group.at(0).local_address(), 2).unwrap();
        let mut answer = Vec::new();
        connection.send(&[&frame]).unwrap();
        assert!(connection.receive(&mut answer, Some(PATIENCE)).unwrap());
        assert!(String::from_utf8_lossy(&answer).contains(words), "{words}");
    }
    commit(&mut group.writer().1, b"unharmed");
}
