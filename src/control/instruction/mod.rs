//! HI1 text and its operations: proposing, parsing and describing them. No I/O.

pub(crate) mod changes;
mod describe;
mod operation;
pub(crate) mod state;
pub(crate) mod text;

pub use changes::Changes;
pub use operation::Operation;
pub use text::Instruction;
