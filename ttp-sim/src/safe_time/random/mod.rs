//! What campaigns draw: cluster files, and worlds for a design.

mod design;
mod world;

pub(crate) use design::random_cluster;
pub(super) use world::world;
