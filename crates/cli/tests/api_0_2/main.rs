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
