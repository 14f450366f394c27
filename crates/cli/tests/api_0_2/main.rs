//! A program written against what release 0.2 added.
//!
//! It stands for the programs of users, so a later release may add tests beside this folder but never edits these files.
//! `make lint` checks them against `.ci/released.sha256`.
#![cfg(unix)]

mod commands;
mod methods;
mod programs;
mod shell;
mod signatures;

/// Programs keep their own records from this column on.
#[test]
fn a_chain_takes_no_more_columns() {
    assert_eq!([erastate_chain::COLUMNS, erastate_chain::Columns::starting_at(20).end()], [11, 24]);
}
