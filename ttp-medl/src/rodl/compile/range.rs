//! An analog value's range in whole numbers, which is how firmware without floating point has it.

use std::format;

use crate::cluster::{Diagnostic, Place};

/// Each unit's count in one of the file's, and its name.
const USUAL: [(f64, &str); 4] = [
    (1e3, "thousandths"),
    (1e2, "hundredths"),
    (1e1, "tenths"),
    (1.0, "whole units"),
];
const FINE: [(f64, &str); 6] = [
    (1e6, "millionths"),
    (1e9, "billionths"),
    (1e12, "trillionths"),
    (1e15, "quadrillionths"),
    (1e5, "hundred-thousandths"),
    (1e4, "ten-thousandths"),
];
/// Shares of the span: a fifth of a short analog value's step, and half the finest step of any.
const TOLERABLE: f64 = 1e-3;
const UNNOTICEABLE: f64 = 1e-5;

#[derive(Clone, Copy)]
pub(super) struct WholeRange {
    pub(super) ends: [i32; 2],
    pub(super) unit: &'static str,
    scale: f64,
    /// How far rounding has moved an end, as a share of the span.
    error: f64,
}

impl WholeRange {
    /// In the first of the usual units that fits 32 bits, unless that would distort the range.
    pub(super) fn new(range: [f64; 2]) -> Option<Self> {
        let in_unit = |(scale, unit): (f64, &'static str)| {
            let exact = range.map(|end| end * scale);
            let [low, high] = exact.map(f64::round);
            let error = (low - exact[0]).abs().max((high - exact[1]).abs()) / (exact[1] - exact[0]);
            let ends = [low as i32, high as i32];
            let fits = exact.iter().all(|end| end.abs() < f64::from(i32::MAX));
            (fits && low < high).then_some(Self {
                ends,
                unit,
                scale,
                error,
            })
        };
        let usual = USUAL.into_iter().find_map(in_unit);
        let fine = FINE.into_iter().filter_map(in_unit);
        (usual.filter(|whole| whole.error <= TOLERABLE))
            .or_else(|| fine.clone().find(|whole| whole.error <= UNNOTICEABLE))
            .or_else(|| (usual.into_iter().chain(fine)).min_by(|a, b| a.error.total_cmp(&b.error)))
    }

    /// Firmware must know of a unit finer than thousandths, and of ends that are not the file's.
    pub(super) fn warning(self, [low, high]: [f64; 2], place: &Place) -> Option<Diagnostic> {
        let ([from, to], unit) = (self.ends, self.unit);
        let mut text =
            format!("generated code has the range {low} to {high} as {from} to {to} {unit}");
        if self.error > UNNOTICEABLE {
            text += &format!(", which is off by {:.3} % of it", 100.0 * self.error);
        } else if self.scale <= 1e3 {
            return None;
        }
        Some(
            place
                .error(text)
                .with_help("write it in a unit that needs at most three decimals"),
        )
    }
}
