//! Sensor fusion. The tolerance is one step, so class 4 reaches four steps either way.

use proptest::prelude::*;
use ttp_a::data::{Analog, Confidence, Rated};
use ttp_a::fusion::{Tolerance, fuse};

use crate::bench::cases;

/// Fuses steps and classes, and gives the nearest step.
fn fused(readings: &[(u8, u8)]) -> Option<(u8, u8)> {
    let rated = |&(step, class): &(u8, u8)| {
        Rated::new(
            Analog::decode_short([step]).unwrap(),
            Confidence::new(class),
        )
    };
    let result = fuse(
        &readings.iter().map(rated).collect::<Vec<_>>(),
        Tolerance::ONE_STEP,
    )?;
    Some((
        ((result.value.in_256ths() + 128) / 256) as u8,
        result.confidence.class(),
    ))
}

#[test]
fn table_2_two_equal_readings_raise_the_confidence() {
    assert_eq!(fused(&[(71, 5), (71, 6)]), Some((71, 4)));
}

#[test]
fn readings_are_weighted_by_inverse_variance() {
    // Weights of 4 to 1, and 1/16 + 1/64 is nearest to class 4.
    assert_eq!(fused(&[(70, 4), (75, 6)]), Some((71, 4)));
    assert_eq!(fused(&[(9, 4), (9, 4), (9, 4), (9, 4)]), Some((9, 2)));
    assert_eq!(fused(&[(9, 0), (9, 0)]), Some((9, 0)));
    assert_eq!((fused(&[(33, 7)]), fused(&[])), (Some((33, 7)), None));
}

#[test]
fn two_sensors_that_disagree_lower_the_confidence() {
    // The truth may be anywhere from 56 to 84, and class 8 is the first to reach 14 steps.
    assert_eq!(fused(&[(60, 4), (80, 4)]), Some((70, 8)));
    assert_eq!(fused(&[(0, 4), (199, 4)]), Some((100, 14)));
    // The far end counts, on either side: it is 42 steps away, and class 11 reaches 45.
    assert_eq!(fused(&[(60, 0), (100, 4)]), Some((62, 11)));
    assert_eq!(fused(&[(100, 0), (60, 4)]), Some((98, 11)));
}

#[test]
fn one_wild_value_of_three_is_outvoted_however_confident() {
    assert_eq!(fused(&[(70, 4), (72, 4), (190, 0)]), Some((71, 5)));
}

#[test]
fn the_range_is_that_of_n_minus_f_intervals_and_not_of_the_most_overlap() {
    // 90..110 meets both 89..91 and 109..111. Either of those may be the liar, so the result must
    // cover 90 to 110, which takes class 7.
    assert_eq!(fused(&[(90, 0), (110, 0), (100, 7)]), Some((100, 7)));
}

#[test]
fn a_reading_of_no_confidence_counts_only_if_it_is_alone() {
    assert_eq!(fused(&[(10, 15), (150, 3)]), Some((150, 3)));
    assert_eq!(fused(&[(10, 15), (20, 15)]), Some((15, 15)));
}

proptest! {
    #![proptest_config(cases(3000))]

    #[test]
    fn disagreement_never_raises_the_confidence(readings in prop::collection::vec((0..200_u8, 0..15_u8), 2..8)) {
        let reach = |class: u8| 2_f64.powf(f64::from(class) / 2.0) * 1.001;
        let apart = |a: &(u8, u8), b: &(u8, u8)| f64::from(a.0.abs_diff(b.0)) > reach(a.1) + reach(b.1);
        let class = fused(&readings).unwrap().1;
        if readings.iter().any(|a| readings.iter().any(|b| apart(a, b))) {
            prop_assert!(class > readings.iter().map(|reading| reading.1).min().unwrap());
        }
    }

    #[test]
    fn a_liar_cannot_pull_the_value_out_of_what_sound_sensors_allow(
        truth in 20..180_u8,
        errors in prop::collection::vec(0..=8_u8, 2..7),
        liar in (0..200_u8, 0..16_u8),
    ) {
        let mut readings: Vec<_> = errors.iter().map(|error| (truth - 4 + error, 4)).collect();
        readings.push(liar);
        prop_assert!(fused(&readings).unwrap().0.abs_diff(truth) <= 8);
    }

    #[test]
    fn any_readings_and_tolerance_fuse(readings in prop::collection::vec((0..=50_944_u16, 0..16_u8), 1..12), tolerance: u16) {
        let rated: Vec<_> = readings.iter().map(|(value, class)| Rated::new(Analog::from_256ths(*value).unwrap(), Confidence::new(*class))).collect();
        let value = fuse(&rated, Tolerance::from_256ths(tolerance)).unwrap().value;
        prop_assert!(rated.iter().any(|reading| reading.value <= value) && rated.iter().any(|reading| reading.value >= value));
    }
}
