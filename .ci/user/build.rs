fn main() -> Result<(), ttp_medl::cluster::Diagnostic> {
    ttp_medl::build("cluster.toml")
}
