fn main() -> Result<(), ttp_medl::cluster::Diagnostic> {
    ttp_medl::build("cluster.toml")?;
    ttp_medl::build_into("cluster.toml", "again")?;
    safe_time_layer::compile::build_into("railway.toml", "railway")
}
