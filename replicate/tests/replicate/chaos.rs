//! Seeded runs of faults under clients, whose history must be linearizable.
//!
//! The seed fixes the faults and their order. The threads' timing is real, so a run does not replay.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use parking_lot::{Mutex, RwLock};
use porcupine_rs::{Model, Operation, check_operations};
use tamarack_base::sim::SimDisk;
use tamarack_replicate::sim::SimNetwork;
use tamarack_replicate::{MessageReplicator, ReplicatorConfig, Role};

use crate::fixture::*;
use crate::shop::{Fate, KEYS, Shop, State};

const ELECTION: Duration = Duration::from_millis(120);
const CLIENT_TIMEOUT: Duration = Duration::from_millis(150);
const PLACES: usize = 5;

#[derive(Clone, Copy, Debug)]
enum Call {
    Put(u64, Fate),
    Get(u64, Option<u64>),
}

#[derive(Clone, Debug)]
struct Register;

impl Model for Register {
    type State = Option<u64>;
    type Op = Call;
    type Metadata = ();

    fn partition_operations(history: &[Operation<Self>]) -> Vec<Vec<Operation<Self>>> {
        let key_of = |(Call::Put(number, _) | Call::Get(number, _))| number % KEYS;
        let of_key = |key| history.iter().filter(|it| key_of(it.op) == key).cloned().collect();
        (0..KEYS).map(of_key).collect()
    }

    fn init() -> Option<u64> {
        None
    }

    fn step(state: &Option<u64>, call: &Call) -> (bool, Option<u64>) {
        match *call {
            Call::Put(value, _) => (true, Some(value)),
            Call::Get(_, seen) => (seen == *state, *state),
        }
    }
}

#[derive(Default)]
struct History {
    clock: AtomicI64,
    calls: Mutex<Vec<Operation<Register>>>,
}

impl History {
    /// The call is given a number that no other has.
    fn record(&self, call: impl FnOnce(u64) -> Option<Call>) -> Option<Call> {
        let call_time = self.clock.fetch_add(1, Ordering::SeqCst);
        let op = call(call_time as u64)?;
        let return_time = match op {
            Call::Put(_, Fate::Unknown) => i64::MAX / 2,
            _ => self.clock.fetch_add(1, Ordering::SeqCst),
        };
        self.calls.lock().push(Operation {
            client_id: None,
            call_time,
            return_time,
            op,
            metadata: None,
        });
        Some(op)
    }

    /// Checks the puts against the final state, and says whether the history is linearizable.
    fn is_linearizable(&self, state: &State) -> bool {
        let (applied, mut calls) = (BTreeSet::from_iter(&state.0), self.calls.lock().clone());
        assert_eq!(applied.len(), state.0.len(), "a put was applied twice");
        calls.retain(|call| match call.op {
            Call::Put(value, fate) => {
                let is_applied = applied.contains(&value);
                assert_ne!(
                    fate,
                    if is_applied { Fate::Never } else { Fate::Committed },
                    "put {value}"
                );
                is_applied
            }
            Call::Get(..) => true,
        });
        check_operations(&calls)
    }
}

struct World {
    network: SimNetwork,
    disks: Mutex<Vec<SimDisk>>,
    shops: RwLock<Vec<Option<Arc<Shop>>>>,
    history: History,
}

fn address(place: usize) -> String {
    format!("m{place}:1")
}

impl World {
    fn new(seed: u64) -> Self {
        let world = Self {
            network: SimNetwork::new(seed),
            disks: Mutex::new((0..PLACES as u64).map(|it| SimDisk::new(seed * 100 + it)).collect()),
            shops: RwLock::new(vec![None; PLACES]),
            history: History::default(),
        };
        (0..3).for_each(|place| world.join(place, Role::Normal));
        world
    }

    fn open(&self) -> Vec<(usize, Arc<Shop>)> {
        (0..)
            .zip(self.shops.read().clone())
            .filter_map(|(place, shop)| Some((place, shop?)))
            .collect()
    }

    fn config(&self, place: usize) -> ReplicatorConfig {
        let config =
            ReplicatorConfig::new(address(place), token()).network(&self.network).base("db");
        let config =
            self.open().iter().fold(config, |config, (seed, _)| config.seed(address(*seed)));
        let config = config.file_system(Arc::new(self.disks.lock()[place].clone()));
        config.segment_size(2048).election_timeout(ELECTION).join_timeout(PATIENCE)
    }

    fn launch(&self, place: usize, config: ReplicatorConfig) -> Arc<Shop> {
        let member = MessageReplicator::open(config).unwrap();
        let shop = Shop::open(member, &self.disks.lock()[place], false);
        Arc::clone(self.shops.write()[place].insert(shop))
    }

    fn join(&self, place: usize, role: Role) {
        let shop = self.launch(place, self.config(place).role(role));
        assert!(shop.catch_up(PATIENCE));
        shop.checkpoint().unwrap();
        shop.member.start().unwrap();
        assert_eq!(shop.member.local_role(), role);
    }

    fn cut_power(&self, place: usize) {
        let (shop, disk) =
            (self.shops.write()[place].take().unwrap(), self.disks.lock()[place].clone());
        disk.halt_at(disk.calls());
        shop.close();
        disk.power_cut();
    }

    fn wipe(&self, place: usize, random: &mut Rng) {
        self.cut_power(place);
        self.disks.lock()[place] = SimDisk::new(random.u64(..));
    }

    /// Returns when every member has caught up, so that the group can afford to lose a disk.
    fn heal(&self) {
        self.network.heal();
        let down = |&place: &usize| {
            self.shops.read()[place].is_none() && self.config(place).exists().unwrap()
        };
        for place in (0..PLACES).filter(down) {
            self.launch(place, self.config(place)).member.start().unwrap();
        }
        for (place, shop) in self.open() {
            assert!(shop.catch_up(PATIENCE), "member {place} is stuck: {:?}", shop.member.check());
            shop.checkpoint().unwrap();
        }
    }

    fn strike(&self, random: &mut Rng) {
        let (open, [one, other]) = (self.open(), [(); 2].map(|()| random.usize(..PLACES)));
        let everyone: Vec<String> = (0..PLACES).map(address).collect();
        let leader =
            open.iter().find_map(|(_, shop)| shop.member.leader()).map(|it| it.address().clone());
        match random.u8(..12) {
            0 => self.network.partition(&everyone[..=one], &everyone[one + 1..]),
            1 => self.network.partition(leader.as_slice(), &everyone),
            2 => everyone.iter().for_each(|from| self.network.block(from, address(one))),
            3 => self.network.block(address(one), address(other)),
            4 => {
                self.network.set_loss(random.f64() * 0.05);
                self.network.set_delay(Duration::from_millis(random.u64(..10)));
            }
            5 => open
                .iter()
                .filter(|it| [one, other].contains(&it.0))
                .for_each(|it| self.cut_power(it.0)),
            6 => open.iter().for_each(|it| self.cut_power(it.0)),
            7 => open.iter().for_each(|(_, shop)| _ = shop.member.failover().unwrap()),
            // Its next snapshot stalls while the others trim.
            8 => {
                self.heal();
                let open = self.open();
                let (place, shop) = &open[one % open.len()];
                shop.is_slow.store(true, Ordering::Relaxed);
                self.network.partition(&[address(*place)], &everyone);
                self.checkpoint_for(4 * ELECTION);
                self.network.heal();
                self.checkpoint_for(2 * ELECTION);
                shop.is_slow.store(false, Ordering::Relaxed);
            }
            _ => self.change_members(one, random),
        }
    }

    /// The first three places always have a normal member. The network is lossy meanwhile.
    fn change_members(&self, place: usize, random: &mut Rng) {
        let role = [Role::Normal, Role::Standby, Role::Observer][random.usize(..3)];
        let mut random = random.fork();
        self.heal();
        self.network.set_loss(0.005);
        let (shop, asker) = (self.shops.read()[place].clone(), self.open().remove(0).1);
        match shop {
            None => self.join(place, role),
            Some(_) if place < 3 => {
                self.wipe(place, &mut random);
                self.join(place, Role::Normal);
            }
            Some(shop) => {
                asker.member.remove_member(shop.member.local_member_id()).unwrap();
                until(|| shop.member.check().is_err());
                self.wipe(place, &mut random);
            }
        }
    }

    fn checkpoint_for(&self, time: Duration) {
        for _ in 0..4 {
            thread::sleep(time / 4);
            self.open().iter().for_each(|(_, shop)| shop.checkpoint().unwrap());
        }
    }

    fn client(&self, mut random: Rng, is_over: &AtomicBool) {
        while !is_over.load(Ordering::Relaxed) {
            let shop = self.shops.read()[random.usize(..PLACES)].clone();
            let (key, is_put) = (random.u64(..KEYS), random.u8(..4) > 0);
            if let Some(shop) = shop {
                self.history.record(|number| match is_put {
                    true => Some(Call::Put(number, shop.put(number, CLIENT_TIMEOUT))),
                    false => shop
                        .catch_up(CLIENT_TIMEOUT)
                        .then(|| Call::Get(key, shop.state.lock().get(key))),
                });
            }
            thread::sleep(Duration::from_micros(500));
        }
    }

    /// Heals, and gives the state that all members have.
    fn finish(&self) -> State {
        self.heal();
        let open = self.open();
        // A put whose client gave up may still be on its way.
        until(|| {
            open.iter().any(|(_, shop)| {
                let put = self
                    .history
                    .record(|number| Some(Call::Put(number, shop.put(number, PATIENCE))));
                matches!(put, Some(Call::Put(_, Fate::Committed)))
            })
        });
        assert!(open.iter().all(|(_, shop)| shop.catch_up(PATIENCE)));
        let state = open[0].1.state.lock().clone();
        assert!(open.iter().all(|(_, shop)| *shop.state.lock() == state), "the members differ");
        open.iter().for_each(|(_, shop)| shop.close());
        state
    }
}

/// Stops the clients even if the run fails.
struct Finally<'a>(&'a AtomicBool);

impl Drop for Finally<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

#[test]
fn histories_under_random_faults_are_linearizable_and_members_end_equal() {
    // Each run takes seconds, where those of the other crates take a millisecond.
    let runs = std::env::var("TAMARACK_SEEDS")
        .map_or(6, |seeds| seeds.parse::<u64>().unwrap().div_ceil(500));
    for seed in 0..runs {
        let (world, mut random, is_over) =
            (World::new(seed), Rng::with_seed(seed), AtomicBool::new(false));
        thread::scope(|scope| {
            let _finally = Finally(&is_over);
            for random in [(); 4].map(|()| random.fork()) {
                scope.spawn(|| world.client(random, &is_over));
            }
            for _ in 0..10 {
                world.strike(&mut random);
                world.checkpoint_for(ELECTION * random.u32(1..4));
                if random.bool() {
                    world.heal();
                }
            }
        });
        let state = world.finish();
        println!(
            "seed {seed}: {} calls, {} puts applied",
            world.history.calls.lock().len(),
            state.0.len()
        );
        assert!(world.history.is_linearizable(&state), "seed {seed}");
    }
}

#[test]
fn the_checker_rejects_a_stale_read() {
    let world = World::new(0);
    let open = world.open();
    world.network.partition(&[address(2)], &[address(0), address(1)]);
    let put = |shop: &Shop| {
        world.history.record(|number| Some(Call::Put(number, shop.put(number, PATIENCE))))
    };
    let value = eventually(|| {
        open[..2].iter().find_map(|(_, shop)| match put(shop)? {
            Call::Put(value, Fate::Committed) => Some(value),
            _ => None,
        })
    });
    // It skips `read_position`, which would have refused.
    assert!(!open[2].1.catch_up(CLIENT_TIMEOUT));
    let key = value % KEYS;
    let stale = world.history.record(|_| Some(Call::Get(key, open[2].1.state.lock().get(key))));
    assert!(matches!(stale, Some(Call::Get(_, None))));
    let state = world.finish();
    assert!(!world.history.is_linearizable(&state));
    world.history.calls.lock().retain(|call| matches!(call.op, Call::Put(..)));
    assert!(world.history.is_linearizable(&state));
}
