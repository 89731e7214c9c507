//! What users stored with a release opens in every later one. Never change the files in
//! `tests/format-1`: a new format gets a directory of its own.

use ttp_frame::{Channel, FrameKind, Mode, RoundSlot};
use ttp_medl::medl::{Medl, verify};
use ttp_sim::{Cluster, ClusterFile};

use crate::*;

fn stored(name: &str) -> PathBuf {
    repository().join("ttp-cli/tests/format-1").join(name)
}

#[test]
fn stored_cluster_files_still_run() {
    for (name, nodes) in [("ttp-c.toml", 6), ("ttp-a.toml", 6), ("safe-time.toml", 3)] {
        let run = ttp(&["sim", stored(name).to_str().unwrap(), "--json"]);
        assert_eq!(
            (run.status, run.json()["nodes"].as_array().unwrap().len()),
            (0, nodes),
            "{name}"
        );
    }
}

#[test]
fn a_stored_medl_still_joins_its_cluster() {
    let image = std::fs::read(stored("rear_right.medl")).unwrap();
    let medl = Medl::new(&image).unwrap();
    let own = medl
        .entry(Mode::STARTUP, RoundSlot::new(5).unwrap())
        .unwrap()
        .unwrap();
    assert_eq!(
        (
            own.sender(),
            own.frame_kind(Channel::One),
            own.data_bytes(Channel::One)
        ),
        (medl.parameters().flag, FrameKind::N, 2)
    );

    // The other nodes are compiled afresh, so schedule and seeds must have stayed the same too.
    let mut network =
        ttp_sim::ttp_c::Network::new(&ClusterFile::open(stored("ttp-c.toml")).unwrap()).unwrap();
    let images: Vec<&[u8]> = (0..5)
        .map(|node| network.schedule().image(node))
        .chain([&image[..]])
        .collect();
    assert_eq!(verify::verify(network.schedule().design(), &images), Ok(()));
    network.replace_image(5, image.clone()).unwrap();
    let report = network.run(network.world(), &mut ());
    assert!(report.is_clean() && report.nodes[5].state == "active");
}

#[test]
fn a_stored_rodl_image_still_loads() {
    let image = std::fs::read(stored("coolant_a.medl")).unwrap();
    let schedule = ttp_medl::rodl::Schedule::from_image(&image).unwrap();
    assert_eq!(
        (schedule.node(), schedule.oscillator()),
        (2, ttp_medl::rodl::Oscillator::Rc)
    );
    let design =
        ttp_medl::rodl::compile::Design::compile(&ClusterFile::open(stored("ttp-a.toml")).unwrap())
            .unwrap();
    assert!(
        schedule.to_image() == design.schedule(2).to_image(),
        "the stored node no longer fits its cluster"
    );
}
