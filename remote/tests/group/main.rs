//! Replicated databases, on simulated disks: over a simulated network, or on loopback with clients.
#![cfg(test)]

mod carrying;
mod catching_up;
mod clients;
mod crashes;
mod fixture;
mod histories;
mod leading;
mod opening;
