//! Clients of a group on loopback.

use std::time::Duration;

use tamarack_base::sim::SimDisk;
use tamarack_reader::{Logs, Reader};
use tamarack_remote::{ClientConfig, ClientTls, Remote, Server, ServerConfig, ServerTls, Token};
use tamarack_replicate::{Replicate, ReplicatorConfig};
use tamarack_table::{Row, Tables};
use tamarack_txn::ErrorKind::*;
use tamarack_txn::{Database, Result};

use crate::fixture::*;

struct Served {
    server: Server,
    db: Database,
    address: String,
}

fn serve(member: ReplicatorConfig, server: ServerConfig) -> Result<Served> {
    let db = Database::open(on(&SimDisk::new(0)).feed_history(1 << 30).replicate(member))?;
    let (server, address) =
        (db.new_server(server)?, db.members()?.into_iter().find(|it| it.is_local).unwrap().address);
    server.listen(&address).map(|_| Served { server, db, address })
}

fn member() -> ReplicatorConfig {
    ReplicatorConfig::new("127.0.0.1:0", token())
}

fn three() -> [Served; 3] {
    let first = serve(member(), ServerConfig::new(token())).unwrap();
    let [second, third] =
        [(); 2].map(|()| serve(member().seed(&first.address), ServerConfig::new(token())).unwrap());
    [first, second, third]
}

impl Served {
    fn config(&self) -> ClientConfig {
        ClientConfig::new(&self.address, token())
    }

    fn stop(&self) {
        self.server.close();
        self.db.close().unwrap();
    }
}

fn leader(members: &[Served]) -> &Served {
    eventually(|| members.iter().find(|it| it.db.is_leader()))
}

fn take(reader: &mut Reader, count: usize) -> Vec<Vec<u8>> {
    let mut payloads = Vec::new();
    eventually(|| {
        payloads.extend(
            reader
                .set_timeout(Duration::from_millis(10))
                .read(100)
                .unwrap()
                .records()
                .iter()
                .map(|it| it.payload().to_vec()),
        );
        (payloads.len() >= count).then_some(())
    });
    payloads
}

#[test]
fn a_client_finds_the_leader_from_a_replica_and_follows_it() {
    #[derive(Row)]
    #[row(primary_key = "id")]
    struct Item {
        id: i64,
    }
    let members = three();
    let db = Database::connect(members[2].config()).unwrap();
    let (index, items, jobs) =
        (stock(&db), db.open_table::<Item>().unwrap(), db.open_log("jobs").unwrap());
    let calls: [&dyn Fn() -> Result<()>; 7] = [
        &|| index.store(None, "a", "1"),
        &|| db.transact(|txn| index.store(txn, "b", "2")),
        &|| {
            let txn = db.begin();
            index.store(&txn, "c", "3").and_then(|()| txn.commit())
        },
        &|| items.insert(None, &Item { id: 1 }).map(drop),
        &|| jobs.append("mow").map(drop),
        &|| db.open_index("other").map(drop),
        &|| db.failover().map(|is_done| assert!(is_done)),
    ];
    for call in calls {
        assert!(db.is_leader() && leader(&members).db.failover().unwrap());
        call().unwrap();
    }

    let (txn, mut tries) = (db.begin(), 0);
    index.store(&txn, "d", "4").unwrap();
    db.transact(|txn| {
        tries += 1;
        index.load(txn, "e")?;
        if tries == 1 {
            leader(&members).db.failover()?;
        }
        index.store(txn, "e", "5")
    })
    .unwrap();
    fails(txn.commit(), NotLeader, "");
    leader(&members).stop();
    assert_eq!(
        (
            tries,
            index.scan(None).count(),
            items.scan(None).unwrap().count(),
            db.members().unwrap().len()
        ),
        (2, 4, 1, 3)
    );
}

#[test]
fn a_direct_client_reads_the_latest_unless_it_takes_stale_reads() {
    let members = three();
    let (written, direct) = (stock(&members[0].db), || members[1].config().direct(true));
    let [fresh, stale] =
        [direct(), direct().stale_reads(true)].map(|config| Database::connect(config).unwrap());
    let index = stock(&fresh);
    for value in 0..100 {
        written.store(None, "apple", [value]).unwrap();
        let read = if value % 2 == 0 {
            index.load(None, "apple")
        } else {
            index.load(&fresh.begin_read(), "apple")
        };
        assert_eq!(read.unwrap().unwrap(), [value]);
    }
    fails(fresh.transact(|txn| index.store(txn, "pear", "1")), NotLeader, &members[0].address);
    let follower =
        Database::connect(members[0].config().timeout(Duration::from_millis(500))).unwrap();
    let followed = stock(&follower);

    [2, 0].iter().for_each(|&number| members[number].stop());
    eventually(|| (!members[1].db.is_leader()).then_some(()));
    assert!(stock(&stale).exists(None, "apple").unwrap());
    fails(index.load(None, "apple"), Unavailable, "");
    fails(followed.store(None, "pear", "1"), Unavailable, "no leader");
}

#[test]
fn readers_go_on_across_failovers_with_no_loss_or_duplicate() {
    let members = three();
    let db = Database::connect(members[0].config()).unwrap();
    let (jobs, index, mut readers) =
        (db.open_log("jobs").unwrap(), stock(&db), [(); 3].map(|()| Reader::new()));
    readers[0].start_reading(&jobs, ..).unwrap();
    readers[1]
        .set_reader_name("all")
        .force_no_single_copy_delivery()
        .start_reading(&jobs, ..)
        .unwrap();
    readers[2]
        .start_reading(&db.change_feed().unwrap().after(&db.begin_read()).unwrap(), ..)
        .unwrap();
    let mut round = |number: u8| {
        let written: Vec<Vec<u8>> = (0..30).map(|it| vec![number, it]).collect();
        written.iter().for_each(|job| {
            db.transact(|txn| jobs.append_in(txn, &job[..]).and(index.store(txn, job, ""))).unwrap()
        });
        assert!(readers[..2].iter_mut().all(|reader| take(reader, 30) == written));
        assert_eq!(take(&mut readers[2], 30).len(), 30);
    };
    round(0);
    assert!(
        members.iter().all(|it| it
            .db
            .stats()
            .unwrap()
            .readers
            .iter()
            .any(|reader| reader.name == "all"))
    );
    assert!(db.failover().unwrap());
    round(1);
    leader(&members).stop();
    round(2);

    // The last member has the log, but cannot tell whether there is more.
    leader(&members).stop();
    eventually(|| {
        (readers[0].read(1).unwrap().records().is_empty()
            && !readers[0].is_connection_healthy("jobs").unwrap())
        .then_some(())
    });
}

#[test]
fn a_replica_with_less_history_makes_no_gap_in_the_feed() {
    let first = serve(member(), ServerConfig::new(token())).unwrap();
    let forgetful = Database::open(
        on(&SimDisk::new(1)).feed_history(0).replicate(member().seed(&first.address)),
    )
    .unwrap();
    let server = forgetful.new_server(ServerConfig::new(token())).unwrap();
    server.listen(&forgetful.members().unwrap()[1].address).unwrap();
    let (index, from) = (stock(&first.db), first.db.change_feed().unwrap().tail().unwrap().next());
    let mut made = 0;
    eventually(|| {
        made += index.store(None, "apple", [1; 1000]).map(|()| 1).unwrap();
        (forgetful.checkpoint().and_then(|()| forgetful.change_feed()?.oldest()).unwrap() > from)
            .then_some(())
    });
    let (db, mut reader) = (Database::connect(first.config()).unwrap(), Reader::new());
    reader
        .force_no_single_copy_delivery()
        .start_reading(&db.change_feed().unwrap(), from..)
        .unwrap();
    assert_eq!(take(&mut reader, made).len(), made);
}

#[test]
fn members_and_clients_share_a_port_with_tls_and_tokens_of_their_own() {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
    let (answering, calling) = (
        ServerTls::from_pem(made.cert.pem(), made.signing_key.serialize_pem()).unwrap(),
        ClientTls::trusting_pem(made.cert.pem()).unwrap(),
    );
    let of_clients = Token::new("the secret of the clients").unwrap();
    let (member, server) =
        (member().tls(answering.clone(), calling.clone()), ServerConfig::new(of_clients.clone()));
    fails(serve(member.clone(), server.clone()), InvalidArgument, "TLS");
    let first =
        serve(member.clone(), server.clone().tls(answering.clone()).max_connections(1)).unwrap();
    fails(
        first.db.new_server(server.clone().tls(answering.clone())).unwrap().listen(&first.address),
        InUse,
        "another server",
    );
    fails(Database::connect(first.config().tls(calling.clone())), Denied, "token");
    let db = Database::connect(ClientConfig::new(&first.address, of_clients).tls(calling)).unwrap();

    // The limit on clients keeps no member out, and the group outlives the server.
    let second = serve(member.seed(&first.address), server.tls(answering)).unwrap();
    stock(&db).store(None, "apple", "1").unwrap();
    assert_eq!(first.server.connections(), 1);
    first.server.close();
    stock(&first.db).store(None, "apple", "2").unwrap();
    assert_eq!(latest(&second.db, "apple").unwrap(), "2");
}
