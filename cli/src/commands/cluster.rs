//! `tamarack cluster`

use anyhow::{Context, Result, ensure};
use clap::Subcommand;
use tamarack::{DataType, Database, Datum, MemberStatus};

use crate::arguments::{Location, Settings};
use crate::failure::WrongUsage;
use crate::output::{self, Cell, Format};
use crate::quoting::excerpt;

#[derive(Subcommand)]
pub(crate) enum Cluster {
    /// List the members of a replicated database
    Status {
        #[command(flatten)]
        db: Location,
        /// How to print the row of each member
        #[arg(long, default_value = "table")]
        format: Format,
    },
    /// Have the leader hand over to another member
    Failover {
        #[command(flatten)]
        db: Location,
    },
    /// Take a member out of the group, for good
    Remove {
        #[command(flatten)]
        db: Location,
        /// Its address or id, as `status` shows them
        member: String,
    },
}

impl Cluster {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        let (Self::Status { db, .. } | Self::Failover { db } | Self::Remove { db, .. }) = self;
        let address =
            db.address().ok_or(WrongUsage("give the tamarack:// address of any member"))?;
        match self {
            Self::Status { format, .. } => print_members(&status(address, settings)?, *format),
            Self::Failover { .. } => failover(&db.open(settings)?),
            Self::Remove { member, .. } => remove(&db.open(settings)?, member),
        }
    }
}

fn members_of(db: &Database) -> Result<Vec<MemberStatus>> {
    Some(db.members()?)
        .filter(|members| !members.is_empty())
        .context("the database is not replicated; serve it with --replicate")
}

/// The leader knows most, but there may be none.
fn status(address: &str, settings: &Settings) -> Result<Vec<MemberStatus>> {
    let ask = |address: &str| members_of(&settings.credentials.connect_directly(address)?);
    let mut members = ask(address)?;
    if let Some(leader) = members.iter_mut().find(|it| it.is_leader && !it.is_local) {
        match ask(&leader.address) {
            Ok(known) => members = known,
            Err(_) => (leader.is_leader, leader.is_reachable) = (false, Some(false)),
        }
    }
    if !members.iter().any(|member| member.is_leader) {
        output::note(
            "note: no leader is known; a group needs a majority of its voters to have one",
        );
    }
    Ok(members)
}

fn print_members(members: &[MemberStatus], format: Format) -> Result<()> {
    let mut rows = format.start(&["id", "address", "role", "leader", "reachable", "position"])?;
    for member in members {
        let (leader, reachable) =
            (Datum::Bool(member.is_leader), member.is_reachable.map(Datum::Bool));
        rows.write(&[
            Cell::Count(member.id),
            Cell::Bytes(member.address.as_bytes()),
            Cell::Bytes(member.role.to_string().as_bytes()),
            Cell::Value(&leader, DataType::Bool),
            reachable.as_ref().map_or(Cell::Absent, |it| Cell::Value(it, DataType::Bool)),
            member.position.map_or(Cell::Absent, Cell::Count),
        ])?;
    }
    Ok(rows.finish()?)
}

fn failover(db: &Database) -> Result<()> {
    members_of(db)?;
    ensure!(
        db.failover()?,
        "the leader stays, because no other normal member is up to date and answers"
    );
    for leader in members_of(db)?.iter().filter(|member| member.is_leader) {
        output::note(format_args!("the leader is now {}", leader.address));
    }
    Ok(())
}

fn remove(db: &Database, name: &str) -> Result<()> {
    let members = members_of(db)?;
    let is_named = |it: &&MemberStatus| {
        it.address == name.trim_start_matches("tamarack://") || it.id.to_string() == name
    };
    let member = members.iter().find(is_named).with_context(|| {
        let addresses: Vec<&str> = members.iter().map(|member| &*member.address).collect();
        format!(
            "there is no member {}; there are {}",
            excerpt(name.as_bytes()),
            addresses.join(", ")
        )
    })?;
    db.remove_member(member.id)?;
    output::note(format_args!("member {} at {} has been removed", member.id, member.address));
    Ok(())
}
