//! `erastate-kv-postgres`.

use erastate_kv_postgres::Error;

use super::is;

fn error_variants(it: Error) { match it {
    Error::Variable { name, why } => is::<(&'static str, String)>((name, why)),
    _ => {}
} }
