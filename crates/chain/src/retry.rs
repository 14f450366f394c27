//! Reading again after the writer got in the way.

use std::{thread, time::Duration};

use crate::{Error, ErrorKind, ReadError, Result};

/// How often a reader tries again after an error that the writer may have caused.
const RETRIES: u32 = 6;

/// How long it waits before the first of those tries. Each later wait is twice as long.
const FIRST_PAUSE: Duration = Duration::from_millis(2);

/// Repeats `attempt`, with `catch_up` in between, while it fails in a way that a writer may have caused.
pub(crate) fn retry<T, E: ReadError + From<Error>>(
    mut attempt: impl FnMut() -> Result<T, E>,
    catch_up: impl Fn() -> Result<()>,
) -> Result<T, E> {
    for round in 0..RETRIES {
        match attempt() {
            Err(error) if error.kind() == ErrorKind::Fault => {
                tracing::debug!(attempt = round + 1, %error, "a read failed, and is tried again");
                thread::sleep(FIRST_PAUSE * (1 << round));
            }
            result => return result,
        }
        catch_up()?;
    }
    attempt()
}
