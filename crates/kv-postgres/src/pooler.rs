//! Refuses a connection pooler that shares sessions between clients, or that drops the search path.
//!
//! The writer's lock, the settings and the prepared statements all belong to a session. A pooler in transaction or
//! statement mode would hand them to other clients. The checks here only read, and run before anything is set.

use std::pin::pin;
use std::time::Duration;

use deadpool_postgres::{ClientWrapper as Connection, HookError};
use tokio::time::timeout;
use tokio_postgres::{Config, Error, SimpleQueryMessage};
use tokio_postgres_rustls::MakeRustlsConnect;

const SHARES_SESSIONS: &str = "the connection pooler is in transaction or statement mode, which shares sessions \
    between clients; set its pool_mode to session, or connect to the server directly";
const DROPS_SEARCH_PATH: &str = "the connection pooler drops the search_path in `options` or PGOPTIONS; \
    set it with ALTER ROLE … SET search_path, or connect to the server directly";

/// On an idle pooler the first round shows sharing. Other clients' traffic can hide it in one round, by chance.
const ROUNDS: usize = 8;

/// A pooler that has no session to spare makes a client wait.
const QUEUE_WAIT: Duration = Duration::from_millis(500);

/// Checks a new `connection`, which was made with `config` and `tls`. Behind a pooler, this briefly makes a second one.
pub(crate) async fn check(connection: &Connection, config: &Config, tls: &MakeRustlsConnect) -> Result<(), HookError> {
    match find_fault(connection, config, tls).await.map_err(HookError::Backend)? {
        Some(why) => Err(HookError::message(why)),
        None => Ok(()),
    }
}

async fn find_fault(
    connection: &Connection,
    config: &Config,
    tls: &MakeRustlsConnect,
) -> Result<Option<&'static str>, Error> {
    if is_direct(connection, config).await? {
        return Ok(None);
    }
    let (client, driver) = config.connect(tls.clone()).await?;
    let second = Connection::new(client, tokio::spawn(async move { drop(driver.await) }));
    if shares_sessions(connection, &second).await? {
        return Ok(Some(SHARES_SESSIONS));
    }
    let Some(wanted) = config.get_options().and_then(search_path) else { return Ok(None) };
    Ok((ask(connection, "SHOW search_path").await? != wanted).then_some(DROPS_SEARCH_PATH))
}

/// Whether the server got our own startup message. A pooler sends its own, and passes our settings on with `SET`.
async fn is_direct(connection: &Connection, config: &Config) -> Result<bool, Error> {
    const FROM_STARTUP: &str = "SELECT string_agg(setting, ' ' ORDER BY name) FROM pg_settings \
                                WHERE name IN ('application_name', 'client_encoding') AND source = 'client'";
    Ok(ask(connection, FROM_STARTUP).await? == format!("{} UTF8", config.get_application_name().unwrap_or_default()))
}

/// No pooler tells a client its mode, so this looks for what session mode rules out: `first` changes its server
/// process, or `second` gets that process while `first` is still connected.
///
/// A pooler that reuses the last free session shows the latter. One that takes them in turn shows the former.
async fn shares_sessions(first: &Connection, second: &Connection) -> Result<bool, Error> {
    const PROCESS: &str = "SELECT pg_backend_pid()";
    let own = ask(first, PROCESS).await?;
    for _ in 0..ROUNDS {
        let mut asked = pin!(ask(second, PROCESS));
        let mut answer = timeout(QUEUE_WAIT, &mut asked).await;
        if ask(first, PROCESS).await? != own || ask(first, PROCESS).await? != own {
            return Ok(true);
        }
        if answer.is_err() {
            answer = timeout(QUEUE_WAIT, asked).await;
        }
        // Waiting clients are served in order. If `first` was served ahead of `second`, it has kept its session.
        let Ok(other) = answer else { return Ok(false) };
        if other? == own {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The first value that `query` gives, or an empty string. A simple query leaves nothing behind in the session.
async fn ask(connection: &Connection, query: &str) -> Result<String, Error> {
    for message in connection.simple_query(query).await? {
        if let SimpleQueryMessage::Row(row) = message {
            return Ok(row.try_get(0)?.unwrap_or_default().to_owned());
        }
    }
    Ok(String::new())
}

/// The last search path that `options` sets.
fn search_path(options: &str) -> Option<String> {
    arguments(options).iter().rev().find_map(|argument| {
        let assignment = argument.strip_prefix("-c").or_else(|| argument.strip_prefix("--")).unwrap_or(argument);
        let (name, value) = assignment.split_once('=')?;
        name.replace('-', "_").eq_ignore_ascii_case("search_path").then(|| value.to_owned())
    })
}

/// Splits `options` as the server does: at white space, unless a backslash comes before it.
fn arguments(options: &str) -> Vec<String> {
    let (mut arguments, mut argument, mut characters) = (Vec::new(), String::new(), options.chars());
    while let Some(character) = characters.next() {
        match character {
            '\\' => argument.extend(characters.next()),
            _ if character.is_ascii_whitespace() => arguments.push(std::mem::take(&mut argument)),
            _ => argument.push(character),
        }
    }
    arguments.push(argument);
    arguments
}

#[cfg(test)]
mod tests {
    use super::search_path;

    #[test]
    fn the_search_path_is_found_in_each_of_the_servers_spellings() {
        for (options, path) in [
            ("-csearch_path=a", Some("a")),
            ("-c search_path=a  -c jit=off", Some("a")),
            (r"-c search_path=a --Search-Path=b,\ c", Some("b, c")),
            (r"-c application_name=x\ search_path=a", None),
        ] {
            assert_eq!(search_path(options).as_deref(), path, "{options}");
        }
    }
}
