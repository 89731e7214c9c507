// The TTP/A cluster "quotes \" and */ stay text", as `ttp compile` wrote it. Change the cluster file, not this.

/// The parameters of the bus.
#[allow(dead_code, unreachable_pub, clippy::unreadable_literal)]
pub const TIMING: ::ttp_a::rodl::Timing = ::ttp_a::rodl::Timing::new(
    ::ttp_a::Profile::Standard,
    10000,
    ::core::time::Duration::from_micros(52270),
)
.with_drift_ppm(100)
.with_latency(::core::time::Duration::from_micros(5))
.with_granularity(::core::time::Duration::from_micros(1))
.with_processing(::core::time::Duration::from_micros(50))
.with_longest_idle(::core::time::Duration::from_nanos(109879160))
.with_longest_round(6)
.with_sync_every(1);

/// The RODL of each mode.
#[allow(unused, unreachable_pub, nonstandard_style)]
#[allow(clippy::module_inception, clippy::unreadable_literal, clippy::wildcard_imports)]
pub mod modes {
    /// `"run"`.
    pub const RUN: ::ttp_a::RodlName = ::ttp_a::RodlName::of_mode(0);
    /// `"self test"`.
    pub const SELF_TEST: ::ttp_a::RodlName = ::ttp_a::RodlName::of_mode(1);
}

/// What 0 % and 100 % of each analog value stand for.
#[allow(unused, unreachable_pub, nonstandard_style)]
#[allow(clippy::module_inception, clippy::unreadable_literal, clippy::wildcard_imports)]
pub mod ranges {
    /// In thousandths.
    pub const LEVEL: ::ttp_a::data::Range = ::ttp_a::data::Range::new(-500, 10000).unwrap();
    /// In thousandths.
    pub const SCHEDULE_2: ::ttp_a::data::Range = ::ttp_a::data::Range::new(-500, 10000).unwrap();
    /// In thousandths.
    pub const FUSED: ::ttp_a::data::Range = ::ttp_a::data::Range::new(-500, 10000).unwrap();
}

/// The node `"Main unit"`.
#[allow(unused, unreachable_pub, nonstandard_style)]
#[allow(clippy::module_inception, clippy::unreadable_literal, clippy::wildcard_imports)]
pub mod main_unit {
    use ::ttp_a::Handle;
    use ::ttp_a::rodl::*;

    /// Its bit in the membership.
    pub const NODE: u8 = 0;
    /// The words of its message area.
    pub const AREA_WORDS: usize = 42;
    /// `"level"`, standard-analog.
    pub const LEVEL: Handle = Handle::new(0, 2);
    /// `"schedule"`, short-analog.
    pub const SCHEDULE_2: Handle = Handle::new(21, 1);
    /// `"'set' point"`, free.
    pub const SET_POINT: Handle = Handle::new(28, 1);
    /// `"fused"`, fused.
    pub const FUSED: Handle = Handle::new(35, 3);

    /// The messages that it sends, with their types.
    pub mod outgoing {
        use ::ttp_a::{Handle, signal::Outgoing};
        /// `"'set' point"`.
        pub const SET_POINT: Outgoing<[u8; 1], Handle> = Outgoing::new(super::SET_POINT);
    }

    /// The messages that it receives, with their types.
    pub mod incoming {
        use ::ttp_a::{Handle, signal::Incoming};
        /// `"level"`.
        pub const LEVEL: Incoming<[u8; 2], Handle> = Incoming::new(super::LEVEL);
        /// `"schedule"`.
        pub const SCHEDULE_2: Incoming<[u8; 1], Handle> = Incoming::new(super::SCHEDULE_2);
    }

    const RODLS_0: &[Record] = &[
        round(0, 5),
        Slot::receive(Port::new(0, 0, 2), 0).record(),
        Slot::receive(Port::new(0, 0, 2), 1).record(),
        Slot::send(Port::new(2, 0, 1), 0).by_master().original().record(),
        Slot::send(Port::new(2, 0, 1), 0).by_master().repeat().record(),
        Slot::SIGNATURE.record(),
        round(1, 3),
        Slot::receive(Port::new(0, 0, 2), 0).record(),
        Slot::receive(Port::new(0, 0, 2), 1).record(),
        Slot::SIGNATURE.record(),
    ];

    const RODLS_1: &[Record] = &[
        round(0, 6),
        Slot::receive(Port::new(0, 0, 2), 0).record(),
        Slot::receive(Port::new(0, 0, 2), 1).record(),
        Slot::receive(Port::new(1, 0, 1), 0).record(),
        Slot::send(Port::new(2, 0, 1), 0).by_master().original().record(),
        Slot::send(Port::new(2, 0, 1), 0).by_master().repeat().record(),
        Slot::SIGNATURE.record(),
        round(1, 3),
        Slot::receive(Port::new(0, 0, 2), 0).record(),
        Slot::receive(Port::new(0, 0, 2), 1).record(),
        Slot::SIGNATURE.record(),
    ];

    const SETUPS_1: &[Record] = &[
        [255, 255, 0, 0],
        [0, 0, 0, 1],
        [1, 3, 1, 11],
        [0, 0, 0, 7],
        [3, 0, 6, 0],
        [0, 0, 0, 0],
        [0, 0, 0, 0],
        [25, 0, 0, 0],
        [4, 0, 0, 0],
        [4, 0, 0, 0],
        [128, 0, 0, 0],
        [3, 1, 3, 0],
        [0, 0, 0, 0],
        [0, 0, 0, 0],
        [128, 0, 0, 0],
    ];

    const MESSAGES: &[MessageRecord] = &[
        Message::new(Port::new(0, 0, 2), DataType::StandardAnalog, 0).sent_by(2).on([true, true]).record(),
        Message::new(Port::new(1, 0, 1), DataType::ShortAnalog, 21).sent_by(3).on([false, true]).record(),
        Message::new(Port::new(2, 0, 1), DataType::Free, 28).on([true, true]).record(),
    ];

    const FUSIONS: &[FusionRecord] = &[
        Fusion::new(&[0, 1], Tolerance::from_256ths(256), 35).record(),
    ];

    /// Its schedule.
    pub const SCHEDULE: Schedule<'static> = Schedule::new(super::TIMING, NODE)
        .with_oscillator(Oscillator::Crystal)
        .on(Bus::First, Attachment::master(RODLS_0, Rank::new(0, 2))
            .with_fixed_slaves(&[[0, 0, 0, 0], [0, 0, 0, 0], [9, 2, 0, 10], [3, 0, 5, 0], [9, 0, 0, 0], [17, 0, 1, 0], [46, 1, 0, 0], [86, 1, 0, 0], [128, 0, 0, 0], [3, 1, 3, 0], [9, 0, 0, 0], [17, 0, 1, 0], [128, 0, 0, 0]]).with_echo_required(true))
        .on(Bus::Second, Attachment::master(RODLS_1, Rank::new(0, 2)).with_setups(SETUPS_1)
            .with_fixed_slaves(&[[0, 0, 0, 0], [0, 0, 0, 0], [9, 2, 0, 11], [3, 0, 6, 0], [9, 0, 0, 0], [17, 0, 1, 0], [0, 0, 0, 0], [46, 1, 0, 0], [86, 1, 0, 0], [128, 0, 0, 0], [3, 1, 3, 0], [9, 0, 0, 0], [17, 0, 1, 0], [128, 0, 0, 0]]).with_echo_required(true))
        .with_messages(MESSAGES)
        .with_fusions(FUSIONS);
}

/// The node `"type"`.
#[allow(unused, unreachable_pub, nonstandard_style)]
#[allow(clippy::module_inception, clippy::unreadable_literal, clippy::wildcard_imports)]
pub mod type_ {
    use ::ttp_a::Handle;
    use ::ttp_a::rodl::*;

    /// Its bit in the membership.
    pub const NODE: u8 = 1;
    /// The words of its message area.
    pub const AREA_WORDS: usize = 42;
    /// `"level"`, standard-analog.
    pub const LEVEL: Handle = Handle::new(0, 2);
    /// `"schedule"`, short-analog.
    pub const SCHEDULE_2: Handle = Handle::new(21, 1);
    /// `"'set' point"`, free.
    pub const SET_POINT: Handle = Handle::new(28, 1);
    /// `"fused"`, fused.
    pub const FUSED: Handle = Handle::new(35, 3);

    /// The messages that it sends, with their types.
    pub mod outgoing {
        use ::ttp_a::{Handle, signal::Outgoing};
        /// `"'set' point"`.
        pub const SET_POINT: Outgoing<[u8; 1], Handle> = Outgoing::new(super::SET_POINT);
    }

    /// The messages that it receives, with their types.
    pub mod incoming {
        use ::ttp_a::{Handle, signal::Incoming};
        /// `"level"`.
        pub const LEVEL: Incoming<[u8; 2], Handle> = Incoming::new(super::LEVEL);
        /// `"schedule"`.
        pub const SCHEDULE_2: Incoming<[u8; 1], Handle> = Incoming::new(super::SCHEDULE_2);
    }

    const RODLS_0: &[Record] = &[
        round(0, 5),
        Slot::receive(Port::new(0, 0, 2), 0).record(),
        Slot::receive(Port::new(0, 0, 2), 1).record(),
        Slot::send(Port::new(2, 0, 1), 0).by_master().original().record(),
        Slot::send(Port::new(2, 0, 1), 0).by_master().repeat().record(),
        Slot::SIGNATURE.record(),
        round(1, 3),
        Slot::receive(Port::new(0, 0, 2), 0).record(),
        Slot::receive(Port::new(0, 0, 2), 1).record(),
        Slot::SIGNATURE.record(),
    ];

    const RODLS_1: &[Record] = &[
        round(0, 6),
        Slot::receive(Port::new(0, 0, 2), 0).record(),
        Slot::receive(Port::new(0, 0, 2), 1).record(),
        Slot::receive(Port::new(1, 0, 1), 0).record(),
        Slot::send(Port::new(2, 0, 1), 0).by_master().original().record(),
        Slot::send(Port::new(2, 0, 1), 0).by_master().repeat().record(),
        Slot::SIGNATURE.record(),
        round(1, 3),
        Slot::receive(Port::new(0, 0, 2), 0).record(),
        Slot::receive(Port::new(0, 0, 2), 1).record(),
        Slot::SIGNATURE.record(),
    ];

    const SETUPS_1: &[Record] = &[
        [255, 255, 0, 0],
        [0, 0, 0, 1],
        [1, 3, 1, 11],
        [0, 0, 0, 7],
        [3, 0, 6, 0],
        [0, 0, 0, 0],
        [0, 0, 0, 0],
        [25, 0, 0, 0],
        [4, 0, 0, 0],
        [4, 0, 0, 0],
        [128, 0, 0, 0],
        [3, 1, 3, 0],
        [0, 0, 0, 0],
        [0, 0, 0, 0],
        [128, 0, 0, 0],
    ];

    const MESSAGES: &[MessageRecord] = &[
        Message::new(Port::new(0, 0, 2), DataType::StandardAnalog, 0).sent_by(2).on([true, true]).record(),
        Message::new(Port::new(1, 0, 1), DataType::ShortAnalog, 21).sent_by(3).on([false, true]).record(),
        Message::new(Port::new(2, 0, 1), DataType::Free, 28).on([true, true]).record(),
    ];

    const FUSIONS: &[FusionRecord] = &[
        Fusion::new(&[0, 1], Tolerance::from_256ths(256), 35).record(),
    ];

    /// Its schedule.
    pub const SCHEDULE: Schedule<'static> = Schedule::new(super::TIMING, NODE)
        .with_oscillator(Oscillator::Crystal)
        .on(Bus::First, Attachment::master(RODLS_0, Rank::new(1, 2))
            .with_fixed_slaves(&[[0, 0, 0, 0], [0, 0, 0, 0], [9, 2, 0, 10], [3, 0, 5, 0], [9, 0, 0, 0], [17, 0, 1, 0], [46, 1, 0, 0], [86, 1, 0, 0], [128, 0, 0, 0], [3, 1, 3, 0], [9, 0, 0, 0], [17, 0, 1, 0], [128, 0, 0, 0]]).with_echo_required(true))
        .on(Bus::Second, Attachment::master(RODLS_1, Rank::new(1, 2)).with_setups(SETUPS_1)
            .with_fixed_slaves(&[[0, 0, 0, 0], [0, 0, 0, 0], [9, 2, 0, 11], [3, 0, 6, 0], [9, 0, 0, 0], [17, 0, 1, 0], [0, 0, 0, 0], [46, 1, 0, 0], [86, 1, 0, 0], [128, 0, 0, 0], [3, 1, 3, 0], [9, 0, 0, 0], [17, 0, 1, 0], [128, 0, 0, 0]]).with_echo_required(true))
        .with_messages(MESSAGES)
        .with_fusions(FUSIONS);
}

/// The node `"датчик"`.
#[allow(unused, unreachable_pub, nonstandard_style)]
#[allow(clippy::module_inception, clippy::unreadable_literal, clippy::wildcard_imports)]
pub mod датчик {
    use ::ttp_a::Handle;
    use ::ttp_a::rodl::*;

    /// Its bit in the membership.
    pub const NODE: u8 = 2;
    /// The size of its buffers.
    pub const BUFFER_BYTES: usize = 2;
    /// Its alias.
    pub const ALIAS: ::ttp_a::diagnostic::Alias = ::ttp_a::diagnostic::Alias::new(9).unwrap();
    /// `"level"`, standard-analog, sent.
    pub const LEVEL: Port = Port::new(0, 0, 2);
    /// `"'set' point"`, free, received.
    pub const SET_POINT: Port = Port::new(1, 0, 1);

    /// The messages that it sends, with their types.
    pub mod outgoing {
        use ::ttp_a::{Port, signal::Outgoing};
        /// `"level"`.
        pub const LEVEL: Outgoing<[u8; 2], Port> = Outgoing::new(super::LEVEL);
    }

    /// The messages that it receives, with their types.
    pub mod incoming {
        use ::ttp_a::{Port, signal::Incoming};
        /// `"'set' point"`.
        pub const SET_POINT: Incoming<[u8; 1], Port> = Incoming::new(super::SET_POINT);
    }

    const RODLS_0: &[Record] = &[
        round(0, 5),
        Slot::send(LEVEL, 0).record(),
        Slot::send(LEVEL, 1).record(),
        Slot::receive(SET_POINT, 0).by_master().original().record(),
        Slot::receive(SET_POINT, 0).by_master().repeat().record(),
        Slot::SIGNATURE.record(),
        round(1, 3),
        Slot::send(LEVEL, 0).record(),
        Slot::send(LEVEL, 1).record(),
        Slot::SIGNATURE.record(),
    ];

    const RODLS_1: &[Record] = &[
        round(0, 6),
        Slot::send(LEVEL, 0).record(),
        Slot::send(LEVEL, 1).record(),
        Slot::IDLE.record(),
        Slot::receive(SET_POINT, 0).by_master().original().record(),
        Slot::receive(SET_POINT, 0).by_master().repeat().record(),
        Slot::SIGNATURE.record(),
        round(1, 3),
        Slot::send(LEVEL, 0).record(),
        Slot::send(LEVEL, 1).record(),
        Slot::SIGNATURE.record(),
    ];

    /// Its schedule.
    pub const SCHEDULE: Schedule<'static> = Schedule::new(super::TIMING, NODE)
        .with_oscillator(Oscillator::Rc)
        .with_alias(9)
        .on(Bus::First, Attachment::slave(RODLS_0))
        .on(Bus::Second, Attachment::slave(RODLS_1));
}

/// The node `"new"`.
#[allow(unused, unreachable_pub, nonstandard_style)]
#[allow(clippy::module_inception, clippy::unreadable_literal, clippy::wildcard_imports)]
pub mod new {
    use ::ttp_a::Handle;
    use ::ttp_a::rodl::*;

    /// Its bit in the membership.
    pub const NODE: u8 = 3;
    /// The size of its buffers.
    pub const BUFFER_BYTES: usize = 1;
    /// Its alias.
    pub const ALIAS: ::ttp_a::diagnostic::Alias = ::ttp_a::diagnostic::Alias::new(1).unwrap();
    /// The name by which the master finds it.
    pub const PHYSICAL_NAME: u64 = 0xffff000000000001;
    /// The records of RODLs that it is given.
    pub const RODL_RECORDS: usize = 11;
    /// `"schedule"`, short-analog, sent.
    pub const SCHEDULE_2: Port = Port::new(0, 0, 1);

    /// The messages that it sends, with their types.
    pub mod outgoing {
        use ::ttp_a::{Port, signal::Outgoing};
        /// `"schedule"`.
        pub const SCHEDULE_2: Outgoing<[u8; 1], Port> = Outgoing::new(super::SCHEDULE_2);
    }

    /// The messages that it receives, with their types.
    pub mod incoming {
        use ::ttp_a::{Port, signal::Incoming};
    }

    const RODLS_1: &[Record] = &[
    ];

    /// Its schedule.
    pub const SCHEDULE: Schedule<'static> = Schedule::new(super::TIMING, NODE)
        .with_oscillator(Oscillator::Crystal)
        .on(Bus::Second, Attachment::slave(RODLS_1));
}
