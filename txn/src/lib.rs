//! Transactions, snapshots and recovery over B+trees and a redo log.
