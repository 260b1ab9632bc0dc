//! Errors keep their kind and their whole message.

use std::io;
use std::path::Path;

use tamarack_base::{Error, ErrorKind};

#[test]
fn a_failed_call_names_the_action_the_file_and_the_cause() {
    let kinds = [
        (io::ErrorKind::StorageFull, ErrorKind::Full),
        (io::ErrorKind::QuotaExceeded, ErrorKind::Full),
        (io::ErrorKind::FileTooLarge, ErrorKind::Full),
        (io::ErrorKind::NotFound, ErrorKind::NotFound),
        (io::ErrorKind::ReadOnlyFilesystem, ErrorKind::ReadOnly),
        (io::ErrorKind::PermissionDenied, ErrorKind::Io),
    ];
    for (cause, kind) in kinds {
        let error = Error::io("write", Path::new("shop.db"), io::Error::new(cause, "no"));
        assert_eq!(error.to_string(), "cannot write shop.db: no");
        assert_eq!((error.kind(), error.io_error().unwrap().kind()), (kind, cause));
    }
}

#[test]
fn context_keeps_the_kind_and_escalation_changes_it() {
    let damage = Error::corrupt("shop.db", "page 3 is torn").context("cannot load");
    assert_eq!(format!("{damage:?}"), "cannot load: shop.db is damaged: page 3 is torn (Corrupt)");

    let deadlock = Error::new(ErrorKind::Deadlock, "a cycle");
    assert!(deadlock.context("cannot store").is_retryable());
    assert!(Error::new(ErrorKind::LockTimeout, "too long").is_retryable());
    assert!(!deadlock.escalate(ErrorKind::OutcomeUnknown, "cannot commit").is_retryable());
}

/// As happens when an error passes through `io::Read` or `io::Write`.
#[test]
fn an_error_comes_back_whole_from_an_io_error() {
    let kinds = [
        (ErrorKind::Corrupt, io::ErrorKind::InvalidData),
        (ErrorKind::Deadlock, io::ErrorKind::Deadlock),
        (ErrorKind::Full, io::ErrorKind::StorageFull),
        (ErrorKind::OutcomeUnknown, io::ErrorKind::Other),
    ];
    for (kind, io_kind) in kinds {
        let wrapped = io::Error::from(Error::new(kind, "the message"));
        assert_eq!(wrapped.kind(), io_kind);
        let error = Error::from(wrapped);
        assert_eq!((error.kind(), error.to_string().as_str()), (kind, "the message"));
    }
}
