//! What campaigns run: random designs, and random worlds for them.

pub(super) mod design;
pub(super) mod world;
