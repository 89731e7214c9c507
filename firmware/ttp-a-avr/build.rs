//! Compiles the cluster file into the slave's schedule and its ports.

fn main() -> Result<(), ttp_medl::cluster::Diagnostic> {
    ttp_medl::build("../ttp-a-slave/cluster.toml")
}
