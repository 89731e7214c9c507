//! Compiles the cluster file into the STM's configuration, station and ports.

fn main() -> Result<(), safe_time_layer::compile::Diagnostic> {
    safe_time_layer::compile::build("cluster.toml")
}
