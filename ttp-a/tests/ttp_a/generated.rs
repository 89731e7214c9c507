//! The compiler's Rust source builds, and says the same as its images.

use ttp_a::*;

use crate::bench::Cluster;

mod source {
    #![allow(unreachable_pub)]
    include!("generated/cluster.rs");
}

fn cluster() -> Cluster {
    Cluster::new(&include_str!("generated/cluster.toml").replace("protocol = \"ttp-a\"", ""))
}

#[test]
fn the_stored_source_is_what_the_compiler_writes() {
    let outputs = cluster().0.outputs();
    let written = String::from_utf8(outputs.last().unwrap().bytes().to_vec()).unwrap();
    if std::env::var_os("UPDATE_GENERATED").is_some() {
        std::fs::write(
            concat!(
                env!("CARGO_MANIFEST_DIR"),
                "/tests/ttp_a/generated/cluster.rs"
            ),
            &written,
        )
        .unwrap();
    }
    assert!(
        written == include_str!("generated/cluster.rs"),
        "if the change is meant, run again with UPDATE_GENERATED=1"
    );
}

#[test]
fn const_tables_equal_the_images() {
    let outputs = cluster().0.outputs();
    let schedules = [
        source::main_unit::SCHEDULE,
        source::type_::SCHEDULE,
        source::датчик::SCHEDULE,
        source::new::SCHEDULE,
    ];
    for (schedule, image) in schedules.iter().zip(&outputs) {
        assert_eq!(Ok(*schedule), Schedule::from_image(image.bytes()));
    }
    assert_eq!(Some(source::main_unit::FUSED), cluster().0.handle("fused"));
    assert_eq!(source::ranges::FUSED.analog(-500), Ok(data::Analog::MIN));
}

#[test]
fn a_slave_is_configured_at_compile_time() {
    use source::датчик::{BUFFER_BYTES, LEVEL, SCHEDULE};
    static CONFIG: SlaveConfig =
        match SlaveConfig::new(&SCHEDULE, Bus::Second, TickRate::MICROSECONDS) {
            Ok(config) => config,
            Err(_) => panic!("the schedule does not suit the clock"),
        };
    let mut slave = Slave::<BUFFER_BYTES>::new(&CONFIG).unwrap();
    assert_eq!(slave.publish(LEVEL, &[1, 2]), Ok(()));
}
