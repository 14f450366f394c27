//! Tools for testing a client: a runner of Ethereum's [blockchain tests](blocktest), a [chain generator](generate), and
//! the [demo].
//!
//! They follow their purpose and not the promise of compatibility: the test suites change their formats, and the chain
//! that a seed gives may differ between releases.
//!
//! ```
//! use erastate_testkit::generate::{Chain, Options};
//!
//! assert_eq!(Chain::generate(&Options::default().blocks(3))?.blocks.len(), 3);
//! # Ok::<(), erastate_client::Error>(())
//! ```

pub mod blocktest;
pub mod demo;
pub mod generate;
