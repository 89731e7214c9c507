//! The signals' values: their extremes in equal buckets of time, and what single frames carry.

use serde_json::{Value, json};

use super::data::within;
use crate::signals::{Kind, Number, Signal};
use crate::{Cluster, Time};

/// The buckets of all signals together.
const BUCKETS: usize = 30_000;
const MOST_SIGNALS: usize = 3000;
/// What names and buckets may add to the page, in bytes.
const BUDGET: usize = 1_500_000;

/// The place of a message's first signal in the page's list, and the physical value of each.
pub(super) type Sample = (usize, Vec<f64>);

pub(super) struct Signals<'a> {
    cluster: &'a dyn Cluster,
    /// For each message, the place of its first signal.
    firsts: Vec<usize>,
    width: Time,
    /// For each signal, its least and greatest value in each bucket.
    extremes: Vec<Vec<Option<[f32; 2]>>>,
}

impl<'a> Signals<'a> {
    pub(super) fn new(cluster: &'a dyn Cluster, duration: Time) -> Self {
        let mut count = 0;
        let firsts = (cluster.layouts().iter())
            .map(|layout| {
                count += layout.signals().len();
                count - layout.signals().len()
            })
            .collect();
        let count = count.min(MOST_SIGNALS);
        let buckets = (BUCKETS / count.max(1)).min(1000);
        Self {
            cluster,
            firsts,
            width: Time::from_nanos(duration.nanos() / buckets as u64 + 1),
            extremes: vec![vec![None; buckets]; count],
        }
    }

    pub(super) fn add(&mut self, at: Time, message: usize, bytes: &[u8]) -> Option<Sample> {
        let (first, signals) = (
            self.firsts[message],
            self.cluster.layouts()[message].signals(),
        );
        let value = |signal: &Signal| signal.value(signal.raw(bytes)).real();
        let values: Vec<f64> = signals.iter().map(value).collect();
        for (buckets, value) in self.extremes.iter_mut().skip(first).zip(&values) {
            let bucket = ((at.picos() / self.width.picos()) as usize).min(buckets.len() - 1);
            let value = *value as f32;
            if value.is_finite() {
                let [least, greatest] = buckets[bucket].get_or_insert([value; 2]);
                (*least, *greatest) = (value.min(*least), value.max(*greatest));
            }
        }
        (!values.is_empty()).then_some((first, values))
    }

    pub(super) fn to_json(&self) -> Value {
        let layouts = || self.cluster.messages().iter().zip(self.cluster.layouts());
        let all =
            || layouts().flat_map(|(name, of)| of.signals().iter().map(move |one| (name, one)));
        // As `f64`, an `f32` would have twice the digits.
        let short = |end: f32| end.to_string().parse::<f64>().ok();
        let list = all().zip(&self.extremes).map(|((message, signal), buckets)| {
            let flag = [(0.0, "false"), (1.0, "true")].into_iter().filter(|_| signal.kind == Kind::Bool);
            let value = |raw: &i128| signal.value(Number::Whole(*raw)).real();
            let labels = (signal.labels.iter()).map(|(raw, label)| (value(raw), &**label)).chain(flag);
            json!({
                "message": message, "name": signal.name, "unit": signal.unit,
                "labels": Vec::from_iter(labels),
                "buckets": Vec::from_iter(buckets.iter().map(|ends| ends.map(|ends| ends.map(short)))),
            })
        });
        json!({"width": self.width.nanos(), "rows": within(BUDGET, list), "count": all().count()})
    }
}
