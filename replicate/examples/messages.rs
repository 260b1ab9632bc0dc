//! Commits a second in a group of three on loopback, with every thread waiting for its own commit, and
//! the time that the group takes to replace its leader.

use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tamarack_replicate::{Accessor, MessageReplicator, Next, ReplicatorConfig, Result, Token};

const ROUND: Duration = Duration::from_secs(2);

fn main() -> Result<()> {
    let (folder, token) = (tempfile::tempdir()?, Token::new("only for this example")?);
    let config =
        |name| ReplicatorConfig::new("127.0.0.1:0", token.clone()).base(folder.path().join(name));
    let leader = MessageReplicator::open(config("a"))?;
    let mut followers = Vec::new();
    for name in ["b", "c"] {
        let follower = MessageReplicator::open(config(name).seed(leader.local_address()))?;
        follower.start()?;
        followers.push(follower);
    }
    let writer = leader.new_writer()?.expect("the founder leads");
    let (term, writer) = (Accessor::clone(&writer), Mutex::new(writer));
    for threads in [1, 8, 64] {
        let start = Instant::now();
        let work = || -> Result<u32> {
            let mut commits = 0;
            while start.elapsed() < ROUND {
                let end = writer.lock().write_message(&[&[7; 150]], true)?.end;
                commits += u32::from(matches!(term.wait_for_commit(end, None)?, Next::Item(_)));
            }
            Ok(commits)
        };
        let commits = thread::scope(|scope| {
            let workers: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
            workers.into_iter().map(|it| it.join().expect("it does not panic")).sum::<Result<u32>>()
        })?;
        let rate = f64::from(commits) / start.elapsed().as_secs_f64();
        println!("{threads:>2} threads: {rate:.0} commits a second");
    }

    leader.close()?;
    let start = Instant::now();
    let mut writer = loop {
        if let Some(writer) = followers.iter().find_map(|it| it.new_writer().transpose()) {
            break writer?;
        }
        thread::sleep(Duration::from_millis(1));
    };
    let end = writer.write_message(&[], true)?.end;
    if let Next::Item(_) = writer.wait_for_commit(end, None)? {
        println!("without the leader, writes resumed after {} ms", start.elapsed().as_millis());
    }
    Ok(())
}
