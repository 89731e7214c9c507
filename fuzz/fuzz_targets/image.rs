//! Damaged images with good checksums. What opens can be run, and a RODL image writes back the same.
#![no_main]

use std::sync::LazyLock;

use ttp_c::compile::{ClusterFile, Schedule};
use ttp_c::{Cni, Controller, Event, Instant, Medl, MessageArea, Word};
use ttp_core::contract::Contract;
use ttp_medl::image::{self, Kind};
use ttp_medl::rodl;

static BODIES: LazyLock<[(Kind, Vec<u8>); 3]> = LazyLock::new(|| {
    let file = |text| ClusterFile::parse("example", text).unwrap();
    let medl = Schedule::compile(&file(include_str!("../../examples/replicas.toml")))
        .unwrap()
        .image(2)
        .to_vec();
    let design =
        rodl::compile::Design::compile(&file(include_str!("../../examples/seat-climate.toml")))
            .unwrap();
    let images = [
        (Kind::Medl, medl),
        (Kind::Rodl, design.schedule(0).to_image()),
        (Kind::Rodl, design.schedule(2).to_image()),
    ];
    images.map(|(kind, image)| (kind, image::open(&image, kind).unwrap().to_vec()))
});

fn run_medl(medl: Medl<'_>) {
    let words = [const { Word::new(0) }; 128];
    let cni = Cni::new(&medl, MessageArea::new(&words)).ok();
    let (mut contract, mut now) = (Contract::new(Controller::new(medl)), Instant::ZERO);
    for event in [Event::SwitchOn].into_iter().chain([Event::Timer; 16]) {
        let step = contract.handle(now, &event, |event| *event).unwrap();
        let deadline = step.deadline;
        // Errors are fine here. Panics and endless loops are not.
        step.actions
            .for_each(|action| _ = cni.map(|cni| cni.update(&action)));
        contract
            .command(|controller| controller.set_host_life_sign(controller.life_sign().answer()));
        contract.probe(now).unwrap();
        now = deadline.unwrap_or(now);
    }
}

fn run_rodl(schedule: &rodl::Schedule<'_>) {
    let (rate, words) = (ttp_a::TickRate::MICROSECONDS, [const { Word::new(0) }; 256]);
    if let Ok(master) = ttp_a::Master::new(
        schedule,
        ttp_a::Bus::First,
        rate,
        MessageArea::new(&words),
        Instant::ZERO,
    ) {
        let mut contract = Contract::new(master);
        for _ in 0..40 {
            let now = contract.machine().deadline().unwrap();
            drop(contract.timer(now).unwrap());
        }
    }
    let _ = ttp_a::SlaveConfig::new(schedule, ttp_a::Bus::First, rate);
}

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<(u16, u8)>, &[u8])| {
    let (choice, edits, raw) = input;
    let _ = (Medl::new(raw), rodl::Schedule::from_image(raw));
    let (kind, mut body) = BODIES[usize::from(choice) % 3].clone();
    for (offset, byte) in edits {
        match body.get_mut(usize::from(offset % 1024)) {
            Some(place) => *place = byte,
            None => drop(body.pop()),
        }
    }
    let image = image::seal(kind, &body);
    if let Ok(medl) = Medl::new(&image) {
        run_medl(medl);
    }
    if let Ok(schedule) = rodl::Schedule::from_image(&image) {
        let written = schedule.to_image();
        assert_eq!(
            rodl::Schedule::from_image(&written).unwrap().to_image(),
            written
        );
        run_rodl(&schedule);
    }
});
