//! What the workers of a proxy share: remote documents, and tables of counters.

pub mod fleet;
pub mod record;
pub mod remote;
pub mod table;
