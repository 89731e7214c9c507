//! What a campaign draws: designs, and worlds to try them in.

mod design;
mod world;

pub(crate) use design::random_cluster;
pub(super) use world::random_world;
