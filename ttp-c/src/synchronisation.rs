//! From arrival times to the clock state correction term (AS6003 7.2.1, 7.2.2).

use ttp_medl::medl::Microticks;

use crate::ProtocolError;

/// The average of four measurements without the smallest and the largest, rounded toward zero
/// (Fig. 19). It takes the same path for all values.
///
/// ```
/// assert_eq!(ttp_c::fault_tolerant_average([7, -4, -2, 0]), -1);
/// ```
#[inline]
pub fn fault_tolerant_average([a, b, c, d]: [i32; 4]) -> i32 {
    // The two in the middle are the larger of the pairs' minima and the smaller of their maxima.
    a.min(b).max(c.min(d)).midpoint(a.max(b).min(c.max(d)))
}

/// The last four measurements: the standard's ClockSyncFIFO (9.2.1). It starts at zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Fifo([i32; 4]);

impl Fifo {
    /// Takes a master clock's deviation on each channel with a correct frame.
    #[inline]
    pub(crate) fn measure(&mut self, deviations: [Option<i32>; 2]) {
        let newest = match deviations {
            [Some(zero), Some(one)] => zero.midpoint(one),
            [Some(only), None] | [None, Some(only)] => only,
            [None, None] => return,
        };
        let [_, b, c, d] = self.0;
        self.0 = [b, c, d, newest];
    }

    /// The correction term, unless it is beyond Π/2 (Table B2).
    ///
    /// The measurements move with the clock. 7.2.2 would leave them unchanged, but where fewer than
    /// four new ones follow, the same error would then be corrected again and again.
    #[inline]
    pub(crate) fn correction(&mut self, precision: Microticks) -> Result<i32, ProtocolError> {
        let term = fault_tolerant_average(self.0);
        if term.unsigned_abs() > precision.get() / 2 {
            return Err(ProtocolError::Synchronisation);
        }
        self.0
            .iter_mut()
            .for_each(|old| *old = old.wrapping_sub(term));
        Ok(term)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_average_is_that_of_the_two_middle_values() {
        let values = [i32::MIN, -7, -2, 0, 3, i32::MAX];
        for n in 0..6_usize.pow(4) {
            let four = [n, n / 6, n / 36, n / 216].map(|digit| values[digit % 6]);
            let mut sorted = four.map(i64::from);
            sorted.sort_unstable();
            assert_eq!(
                i64::from(fault_tolerant_average(four)),
                (sorted[1] + sorted[2]) / 2
            );
        }
    }

    #[test]
    fn the_fifo_keeps_the_last_four_measurements() {
        let mut fifo = Fifo::default();
        fifo.measure([Some(9), None]);
        assert_eq!(fifo, Fifo([0, 0, 0, 9]));
        for deviations in [
            [Some(4), Some(10)],
            [None, None],
            [None, Some(-4)],
            [Some(-1), Some(-4)],
            [Some(0); 2],
        ] {
            fifo.measure(deviations);
        }
        assert_eq!(fifo, Fifo([7, -4, -2, 0]));
    }

    #[test]
    fn an_error_is_corrected_only_once() {
        let (mut fifo, precision) = (Fifo([7, -4, 10, 3]), Microticks::new(100));
        assert_eq!([(); 2].map(|()| fifo.correction(precision)), [Ok(5), Ok(0)]);
    }

    #[test]
    fn a_term_beyond_half_the_precision_is_an_error() {
        let correction = |term| Fifo([term; 4]).correction(Microticks::new(101));
        assert_eq!([50, -50].map(correction), [Ok(50), Ok(-50)]);
        assert_eq!(
            [51, -51].map(correction),
            [Err(ProtocolError::Synchronisation); 2]
        );
    }
}
