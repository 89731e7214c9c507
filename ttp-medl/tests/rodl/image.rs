//! A schedule as bytes.

use ttp_medl::image::{ImageError, Kind, open, seal};
use ttp_medl::rodl::Schedule;

use crate::*;

const EXAMPLES: [&str; 4] = [
    ENGINE,
    include_str!("../../../examples/door-switches.toml"),
    include_str!("../../../examples/hydraulics.toml"),
    include_str!("../../../examples/seat-climate.toml"),
];

/// The body of the image of `oil` in the engine example, laid out as the guide says.
fn documented_body() -> Vec<u8> {
    [
        &[0, 4, 1, 0, 7, 1][..],
        &100_u16.to_le_bytes(),
        &10_000_u32.to_le_bytes(),
        &50_000_000_u64.to_le_bytes(),
        &5_000_u32.to_le_bytes(),
        &1_000_u32.to_le_bytes(),
        &50_000_u32.to_le_bytes(),
        &100_000_000_u32.to_le_bytes(),
        &[1, 0, 0, 8, 0],
        &[3, 0, 7, 0],
        &[0; 16],
        &[0x19, 0, 0, 0, 0x1E, 1, 0, 0, 0x80, 0, 0, 0],
        &[0, 0],
        &[0, 0, 0],
        &[0, 0, 0, 0],
    ]
    .concat()
}

#[test]
fn a_rodl_image_of_format_1_has_the_documented_layout() {
    let (design, image) = (
        compile(ENGINE).unwrap(),
        seal(Kind::Rodl, &documented_body()),
    );
    let oil = design.schedule(4);
    let oil = oil.with_timing(
        oil.timing()
            .with_longest_idle(std::time::Duration::from_millis(100)),
    );
    assert_eq!(
        (Schedule::from_image(&image), oil.to_image()),
        (Ok(oil), image.clone())
    );
}

#[test]
fn every_node_s_image_reads_back_as_its_schedule() {
    for design in EXAMPLES.map(|text| compile(text).unwrap()) {
        for (node, file) in (0..design.nodes().len()).zip(design.outputs()) {
            assert_eq!(
                Schedule::from_image(file.bytes()),
                Ok(design.schedule(node))
            );
        }
    }
}

#[test]
fn a_body_with_a_good_checksum_is_still_verified() {
    let mut refused = 0;
    for design in EXAMPLES.map(|text| compile(text).unwrap()) {
        let body = open(&design.schedule(0).to_image(), Kind::Rodl)
            .unwrap()
            .to_vec();
        for length in 0..body.len() {
            assert!(matches!(
                Schedule::from_image(&seal(Kind::Rodl, &body[..length])),
                Err(ImageError::Malformed(_))
            ));
        }
        for (at, value) in
            (0..body.len()).flat_map(|at| [0, 1, 0x7F, 0xFF].map(|value| (at, value)))
        {
            let mut changed = body.clone();
            changed[at] = value;
            let image = seal(Kind::Rodl, &changed);
            match Schedule::from_image(&image) {
                Ok(schedule) => {
                    assert_eq!(Schedule::from_image(&schedule.to_image()), Ok(schedule));
                }
                Err(_) => refused += 1,
            }
        }
    }
    assert!(refused > 1000, "{refused}");
    assert_eq!(
        Schedule::from_image(&seal(Kind::Medl, &documented_body())),
        Err(ImageError::WrongKind)
    );
}
