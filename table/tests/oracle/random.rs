//! Seeded random queries. `TAMARACK_SEED=n` runs only the tables and queries of that seed.

use std::collections::BTreeMap;
use std::env;
use std::panic::{AssertUnwindSafe, catch_unwind};

use fastrand::Rng;
use tamarack_txn::{Isolation, Snapshot, Transaction};

use crate::expressions::{Generator, bind};
use crate::values::pick;
use crate::world::World;
use crate::{Outcome, compare};

const QUERIES_PER_ACCESS: usize = 140;

/// Parts of the lines of plans, each of which must be seen.
const STEPS: &str = "look up|scan T|scan all of|by alternate key|by index|covering|in reverse|union\
    |top |sort:|hash aggregate|streaming aggregate|hash distinct|window|concat\
    |nested loop inner|nested loop left outer|nested loop left anti\
    |hash inner|hash left outer|hash right outer|hash full outer\
    |hash left anti|hash right anti|hash full anti\
    |buffered inner|buffered left outer|buffered right outer|buffered full outer\
    |buffered left anti|buffered right anti|buffered full anti";

#[derive(Clone, Copy)]
enum Access<'a> {
    None,
    Snapshot(&'a Snapshot),
    Transaction(&'a Transaction),
}

#[derive(Default)]
struct Tally {
    queries: usize,
    with_rows: usize,
    /// Those with a window over one partition of hundreds of rows.
    long_windows: usize,
    steps: BTreeMap<&'static str, usize>,
    failures: Vec<String>,
}

fn run_query(generator: &mut Generator<'_>, access: Access<'_>, tally: &mut Tally) -> Outcome {
    // Plain tables get a good share, since their indexes can be read in so many ways.
    let depth = generator.pick(&[0, 3, 3]);
    let source = generator.source(depth, 1000.0)?;
    let select = generator.select(&source, true);
    let Generator { rng, story, parameters, world, .. } = generator;
    story.push(format!("query {}", select.ours));
    let mut query = source.table.projection(&select.ours)?;
    let (mut offset, mut limit) = (0, usize::MAX);
    if rng.u8(..4) == 0 {
        (offset, limit) = (pick(rng, &[0, 0, 1, 7]), pick(rng, &[0, 1, 1, 2, 5, 5, 20, 100]));
        query = query.offset(offset as u64).limit(limit as u64);
    }
    // The second round has the same text with other arguments, often of other types.
    let (told, rounds) =
        (story.len(), if !parameters.is_empty() && rng.u8(..3) == 0 { 2 } else { 1 });
    for round in 0..rounds {
        let arguments: Vec<_> = parameters.iter().map(|it| it.value(rng)).collect();
        let sql = bind(&select.sql, &arguments);
        story.truncate(told);
        story.push(format!("with {arguments:?}, offset {offset}, limit {limit}\nsql: {sql}"));
        let expected = compare::sqlite(&world.sqlite, &sql)?;
        let mut ways = vec![("as it is", query.clone())];
        ways.push(("without indexes", query.clone().use_indexes(false)));
        if rng.u8(..3) == 0 {
            let tight = query.clone().use_indexes(rng.bool()).memory(pick(rng, &[0, 600, 4000]));
            ways.push(("in little memory", tight));
        }
        for (way, query) in ways {
            let plan = query.explain(&arguments)?;
            story.truncate(told + 1);
            story.push(format!("{way}:\n{plan}"));
            let got = compare::ours(match access {
                Access::None => query.rows(None, &arguments)?,
                Access::Snapshot(snapshot) => query.rows(snapshot, &arguments)?,
                Access::Transaction(txn) => query.rows(txn, &arguments)?,
            })?;
            compare::check(&got, &expected, &select.sorted, offset, limit)?;
            tally.long_windows += usize::from(got.len() > 300 && plan.contains("window in order"));
            for step in STEPS.split('|').filter(|it| !got.is_empty() && plan.contains(it)) {
                *tally.steps.entry(step).or_default() += 1;
            }
        }
        tally.with_rows += usize::from(round == 0 && !expected.is_empty());
    }
    Ok(())
}

fn run_seed(seed: u64, tally: &mut Tally) -> Outcome {
    let rng = &mut Rng::with_seed(seed);
    let world = World::new(rng)?;
    let mut run = |rng: &mut Rng, access: Access<'_>| {
        for _ in 0..QUERIES_PER_ACCESS {
            let mut generator = Generator::new(&world, rng.fork());
            let outcome =
                catch_unwind(AssertUnwindSafe(|| run_query(&mut generator, access, tally)));
            tally.queries += 1;
            if let Err(error) = outcome.unwrap_or_else(|_| Err("a panic".into())) {
                tally
                    .failures
                    .push(format!("seed {seed}: {error}\n{}", generator.story.join("\n")));
            }
        }
    };
    run(rng, Access::None);

    use Isolation::*;
    let txn = world.db.begin();
    txn.set_isolation(pick(
        rng,
        &[Serializable, UpgradableRead, RepeatableRead, ReadCommitted, ReadUncommitted],
    ));
    world.change(rng, Some(&txn))?;
    run(rng, Access::Transaction(&txn));
    txn.commit()?;

    // The snapshot must not see these changes, so SQLite takes them back.
    let snapshot = world.db.begin_read();
    world.sqlite.execute_batch("begin")?;
    world.change(rng, None)?;
    world.sqlite.execute_batch("rollback")?;
    run(rng, Access::Snapshot(&snapshot));
    Ok(())
}

#[test]
fn random_queries_agree_with_sqlite() {
    let only = env::var("TAMARACK_SEED").ok().map(|seed| seed.parse::<u64>().unwrap());
    let count = if env::var_os("TAMARACK_SOAK").is_some() { 400 } else { 34 };
    let mut tally = Tally::default();
    for seed in only.map_or(0..count, |seed| seed..seed + 1) {
        run_seed(seed, &mut tally).unwrap_or_else(|error| panic!("seed {seed}: {error}"));
    }
    let Tally { queries, with_rows, long_windows, steps, mut failures } = tally;
    println!(
        "{queries} queries, {with_rows} with rows, {long_windows} long windows; steps: {steps:?}"
    );
    failures.sort_by_key(String::len);
    failures.iter().take(20).for_each(|failure| println!("\n{failure}"));
    assert!(failures.is_empty(), "{} of {queries} failed; the shortest are above", failures.len());
    if only.is_none() {
        assert!(with_rows * 2 > queries, "only {with_rows} of {queries} had rows");
        assert!(long_windows >= 10, "only {long_windows} windows were long");
        let unseen: Vec<_> = STEPS.split('|').filter(|it| !steps.contains_key(it)).collect();
        assert!(unseen.is_empty(), "no plan that gave rows had {unseen:?}");
    }
}
