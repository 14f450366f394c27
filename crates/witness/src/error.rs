/// Why a proof was refused. None of it has been added.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A proof does not hold under the state's root.
    #[error(transparent)]
    Proof(#[from] erastate_account_state::Error),
    /// An entry of a proof is not a node that a state can have.
    #[error("{list}[{index}]: {cause}")]
    Node {
        /// The list, by its name in JSON.
        list: String,
        /// The entry's position in it, from 0.
        index: usize,
        /// What is wrong with it.
        cause: Box<erastate_trie::Error>,
    },
}
