//! Any file gets a message or compiles. What compiles has passed the verifier, compiles to the same
//! bytes again, and has a world that can be written and read back. Start it from `examples/`.
#![no_main]

use ttp_sim::ClusterFile;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let loaded =
        ClusterFile::from_bytes("f.toml", bytes).and_then(|file| Ok((ttp_sim::load(&file)?, file)));
    let (cluster, file) = match loaded {
        Ok(loaded) => loaded,
        Err(error) => {
            return assert!(
                !error.to_string().contains("the verifier refuses"),
                "{error}"
            );
        }
    };
    cluster.plan();
    // A seed can be too large for TOML, and is then refused.
    let Ok(text) = cluster.world().to_cluster_file(&file, cluster.nodes()) else {
        return;
    };
    let again = ttp_sim::load(&ClusterFile::parse("f.toml", &text).unwrap()).unwrap();
    assert!(again.world() == cluster.world() && again.outputs() == cluster.outputs());
});
