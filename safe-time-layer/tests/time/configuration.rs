//! Clause 9 and SUBSET-059.

use std::time::Duration;

use safe_time_layer::Constant::*;
use safe_time_layer::*;

use crate::bench::RATE;

fn error(constants: Constants) -> Option<ConfigError> {
    Node::new(&Config::local_clock(RATE, 2).with_constants(constants), []).err()
}

#[test]
fn a_constant_outside_subset_059_is_refused_by_name_unless_the_user_opts_out() {
    let defaults =
        Constants::SUBSET_059.with_time(SyncAndRefTimeRunInterval, Duration::from_millis(1_499));
    for (constant, allowed) in [
        (LocalClockMaxReSyncInterval, 3_000),
        (SafeTimeLayerStartupInterval, 999),
        (SafeTimeLayerReStartInterval, 4_999),
        (StartupSynchronisationTimeLimit, 120_000),
        (MaxClockInaccuracyAfterAdjustFactor, 100),
        (TimeForLongTermDriftCheck, 30_000),
        (SyncAndRefTimeSyncInterval, 1_499),
        (SyncAndRefTimeRunInterval, 1_499),
        (SyncAndRefTimeStartupTimeLimit, 120_000),
        (ConnectionSetupTimeLimit, 10_000),
    ] {
        let with = |ms| defaults.with_time(constant, Duration::from_millis(ms));
        assert_eq!(error(with(allowed)), None);
        assert_eq!(
            error(with(allowed + 1)),
            Some(ConfigError::OutsideSubset059(constant))
        );
        assert_eq!(error(with(allowed - 1).outside_subset_059()), None);
        assert_eq!(
            error(with(0).outside_subset_059()),
            Some(ConfigError::Unusable(constant))
        );
        assert_eq!(
            error(with(u64::MAX).outside_subset_059()),
            Some(ConfigError::Unusable(constant))
        );
    }
    assert_eq!(
        error(defaults.with_min_messages(17)).unwrap().to_string(),
        "MinNumberOfSyncAndRefMsgReceived is outside SUBSET-059: make it 18, or opt out of that check and make it at least 1"
    );
    assert_eq!(
        error(defaults.with_min_messages(17).outside_subset_059()),
        None
    );
}

#[test]
fn a_configuration_that_cannot_work_is_refused() {
    let slow_start =
        Constants::SUBSET_059.with_time(SyncAndRefTimeSyncInterval, Duration::from_millis(501));
    assert_eq!(error(slow_start), Some(ConfigError::IntervalOrder));
    let coarse = Config::reference_clock(TickRate::from_hertz(999).unwrap());
    assert_eq!(Node::new(&coarse, []).err(), Some(ConfigError::TickRate));
    let negative = Config::reference_clock(RATE).with_clock_inaccuracy(Millis(-1));
    assert_eq!(
        Node::new(&negative, []).err(),
        Some(ConfigError::Inaccuracy)
    );
}

#[test]
fn extreme_transfer_times_do_not_overflow() {
    let times = |ms| TransferTimes::new(Millis(ms), Millis(ms));
    let tolerance = |ms| Tolerance::new(times(ms), times(ms), times(ms), Millis(10));
    assert_eq!(tolerance(i32::MAX).check(Millis(0)), Err(Reason::STT_MIN));
    assert_eq!(tolerance(i32::MIN).check(Millis(0)), Err(Reason::STT_MAX));
}

#[test]
fn storage_may_be_an_array_a_slice_or_a_vector() {
    let config = Config::reference_clock(RATE);
    let mut array = [Channel::slave(SafetyLevel::Sl4)];
    assert!(
        Node::new(&config, array.clone())
            .unwrap()
            .status(ChannelId(0))
            .is_some()
    );
    assert!(
        Node::new(&config, array.to_vec())
            .unwrap()
            .status(ChannelId(1))
            .is_none()
    );
    let mut node = Node::new(&config, &mut array[..]).unwrap();
    assert_eq!(
        node.connect(Instant::ZERO, ChannelId(1)).err(),
        Some(CommandError::NoSuchChannel(ChannelId(1)))
    );
}

#[test]
fn the_limits_of_what_can_work_are_included() {
    let free = Constants::SUBSET_059.outside_subset_059();
    let days_24 = Duration::from_secs(24 * 24 * 60 * 60);
    assert_eq!(
        error(free.with_time(ConnectionSetupTimeLimit, days_24)),
        None
    );
    assert_eq!(
        error(free.with_time(ConnectionSetupTimeLimit, days_24 + Duration::from_millis(1))),
        Some(ConfigError::Unusable(ConnectionSetupTimeLimit))
    );
    assert_eq!(error(free.with_min_messages(1)), None);
    assert_eq!(
        error(free.with_min_messages(0)),
        Some(ConfigError::MinMessages)
    );
    let perfect = Config::reference_clock(RATE).with_clock_inaccuracy(Millis(0));
    assert!(Node::new(&perfect, []).is_ok());
}
