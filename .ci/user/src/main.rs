//! A new user's first lines with each library, built outside the workspace by `.ci/packages`.

mod cluster {
    include!(concat!(env!("OUT_DIR"), "/cluster.rs"));
}
mod again {
    include!(concat!(env!("OUT_DIR"), "/again/cluster.rs"));
}
mod railway {
    include!(concat!(env!("OUT_DIR"), "/railway/cluster.rs"));
}

use cluster::front_left::{AREA_WORDS, MEDL, receive, send};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    static WORDS: [ttp_c::Word; AREA_WORDS] = [const { ttp_c::Word::new(0) }; AREA_WORDS];
    let medl = ttp_c::Medl::new(MEDL)?;
    let cni = ttp_c::Cni::new(&medl, ttp_cni::MessageArea::new(&WORDS))?;
    cni.area().publish(send::WHEEL_SPEED, &[1, 2])?;
    assert_eq!(
        (
            receive::速度.bytes(),
            cluster::modes::SELF.get(),
            cluster::flags::ТОРМОЗ.get()
        ),
        (4, 2, 1)
    );
    let mut controller = ttp_c::Controller::new(medl);
    assert!(
        controller
            .handle(ttp_core::Instant::ZERO, ttp_c::Event::SwitchOn)
            .deadline
            .is_some()
    );

    assert_eq!(
        ttp_frame::Frame::parse(&[0x02, 0xA1, 0xEF, 0x8A, 0x0E])?.data(),
        [0xA1]
    );
    assert!(ttp_a::Schedule::from_image(MEDL).is_err());
    assert!(safe_link_layer::Route::multicast(1, 0x20).is_multicast());
    assert_eq!(again::front_left::MEDL, MEDL);

    // The generated nodes are the simulated ones.
    use railway::{_0 as stm, type_ as onboard};
    use safe_time_layer::{compile::Design, stack::Stack};
    let design = Design::compile(&ttp_cluster::ClusterFile::open("railway.toml")?)?;
    let rate = ttp_core::TickRate::MICROSECONDS;
    let generated = [
        Stack::new(
            &onboard::config(rate),
            onboard::station(7),
            onboard::ports(),
        )?,
        Stack::new(&stm::config(rate), stm::station(7), stm::ports())?,
    ];
    let simulated = [design.stack(0, 7)?, design.stack(1, 7)?];
    assert_eq!(format!("{generated:?}"), format!("{simulated:?}"));
    assert_eq!((stm::connections::TYPE_21H.0, stm::receive::速度.0), (0, 1));

    let simulated = ttp_sim::load(&ttp_medl::cluster::ClusterFile::open("cluster.toml")?)?;
    assert!(simulated.run(simulated.world(), &mut ()).is_clean());
    Ok(())
}
