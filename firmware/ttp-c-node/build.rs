//! Compiles the cluster file into the node's MEDL and its message handles.

fn main() -> Result<(), ttp_medl::cluster::Diagnostic> {
    if cfg!(feature = "defmt") {
        println!("cargo::rustc-link-arg=-Tdefmt.x");
    }
    ttp_medl::build("cluster.toml")
}
