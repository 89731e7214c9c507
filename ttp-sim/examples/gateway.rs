//! A gateway that publishes a fused TTP/A reading on a TTP/C cluster, with its time converted.
//!
//! The gateway is one computer with one clock and two controllers. Its TTP/A master fuses two coolant
//! sensors and stamps the result with that clock. Its TTP/C host turns the stamp into global time, so
//! the dashboard, which knows nothing of TTP/A, can tell how old the reading is.
//!
//! Data flows one way, so the two buses are simulated one after the other, over the same true time.
//!
//! ```text
//! cargo run -p ttp-sim --example gateway
//! ```

use std::error::Error;

use ttp_a::data::{Analog, Range};
use ttp_c::{GlobalTime, Macroticks};
use ttp_sim::ttp_a::HostEvent;
use ttp_sim::ttp_c::SlotEnd;
use ttp_sim::{Cluster, ClusterFile, Time, ttp_a as sensor_bus, ttp_c as system_bus};

const SENSOR_BUS: &str = r#"
protocol = "ttp-a"
round = "50 ms"
node = [
    { name = "gateway", role = "master" },
    { name = "a", oscillator = "rc" },
    { name = "b", oscillator = "rc" },
]
message = [
    { name = "a", sender = "a", type = "standard-analog", range = [-40, 150] },
    { name = "b", sender = "b", type = "standard-analog", range = [-40, 150] },
]
fusion = [{ name = "coolant", inputs = ["a", "b"] }]

[sim]
duration = "600 ms"
node = { gateway.drift_ppm = 40, a.drift_ppm = 400_000, b.drift_ppm = -350_000 }
"#;

/// `coolant` is the fused value's three bytes, and the global time at which it was sent on TTP/A.
const SYSTEM_BUS: &str = r#"
protocol = "ttp-c"
macrotick = "5 us"
round = "1 ms"
node = [{ name = "gateway" }, { name = "dashboard" }, { name = "engine" }, { name = "gearbox" }]
message = [{ name = "coolant", sender = "gateway", bytes = 5 }]

[sim]
duration = "600 ms"
node = { gateway.drift_ppm = 40, dashboard.drift_ppm = -60 }
"#;

const MACROTICK_MICROS: u32 = 5;
/// Both TTP/C hosts run every 2 ms of global time.
const TASK_PERIOD: Macroticks = Macroticks::new(400);

/// The gateway's own clock, in microseconds. It is 40 ppm fast.
fn gateway_clock(true_time: Time) -> u32 {
    (true_time.scaled(1.000_040).nanos() / 1000) as u32
}

/// What the TTP/A master's message area holds from the true time `from` on.
struct Fused {
    from: Time,
    bytes: [u8; 3],
    /// On the gateway's clock.
    stamp: u32,
}

/// A TTP/C host that runs `task` periodically, and tells it the global time.
struct Periodic<F> {
    due: Option<GlobalTime>,
    task: F,
}

impl<F: FnMut(&mut system_bus::HostInterface<'_, '_>, GlobalTime)> system_bus::Host
    for Periodic<F>
{
    fn after_slot(&mut self, node: &mut system_bus::HostInterface<'_, '_>, slot: &SlotEnd) {
        if self.due.is_none() {
            node.set_timeout(*self.due.insert(slot.c_state.time.wrapping_add(TASK_PERIOD)));
        }
    }

    fn timeout(&mut self, node: &mut system_bus::HostInterface<'_, '_>) {
        let Some(now) = self.due else { return };
        (self.task)(node, now);
        node.set_timeout(*self.due.insert(now.wrapping_add(TASK_PERIOD)));
    }
}

fn run_sensor_bus() -> Result<Vec<Fused>, Box<dyn Error>> {
    let network = sensor_bus::Network::new(&ClusterFile::parse("sensor bus", SENSOR_BUS)?)?;
    let coolant = network.design().handle("coolant").ok_or("no such fusion")?;
    let mut readings = Vec::new();
    let mut master = |event: HostEvent<'_>, node: &mut sensor_bus::HostInterface<'_, '_>| {
        let mut bytes = [0; 3];
        if event == HostEvent::RoundEnded
            && let Ok(reading) = node.area().read(coolant, &mut bytes)
            && reading.status.is_correct()
        {
            readings.push(Fused {
                from: node.now(),
                bytes,
                stamp: reading.stamp,
            });
        }
    };
    let report =
        network.run_with_hosts(network.world(), &mut [("gateway", &mut master)], &mut ())?;
    assert_eq!(report.violations, []);
    Ok(readings)
}

fn main() -> Result<(), Box<dyn Error>> {
    let readings = run_sensor_bus()?;

    let mut published = None;
    let mut gateway = Periodic {
        due: None,
        task: |node: &mut system_bus::HostInterface<'_, '_>, now: GlobalTime| {
            let latest = readings.iter().rfind(|reading| reading.from <= node.now());
            let Some(fused) =
                latest.filter(|fused| published.replace(fused.stamp) != Some(fused.stamp))
            else {
                return;
            };
            // An age means the same on either clock.
            let age = gateway_clock(node.now()).wrapping_sub(fused.stamp) / MACROTICK_MICROS;
            let stamp = now.get().wrapping_sub(age as u16);
            let message = [&fused.bytes[..], &stamp.to_be_bytes()].concat();
            node.publish("coolant", &message)
                .expect("the gateway sends it");
        },
    };

    let tenths = Range::new(-400, 1500).ok_or("an empty range")?;
    let (mut shown, mut count) = ([0; 5], 0);
    let mut dashboard = Periodic {
        due: None,
        task: |node: &mut system_bus::HostInterface<'_, '_>, now: GlobalTime| {
            let mut message = [0; 5];
            let good = node
                .read("coolant", &mut message)
                .is_ok_and(|reading| reading.status.is_correct());
            if !good || std::mem::replace(&mut shown, message) == message {
                return;
            }
            let [a, b, c, high, low] = message;
            let Ok(coolant) = Analog::decode_fused([a, b, c]) else {
                return;
            };
            let macroticks = now.since(GlobalTime::new(u16::from_be_bytes([high, low])));
            let age = macroticks.get() * MACROTICK_MICROS;

            // Only the simulation can check the answer.
            let source = readings
                .iter()
                .rfind(|reading| reading.from <= node.now())
                .expect("it came from there");
            let true_age = gateway_clock(node.now()) - source.stamp;
            assert!(
                age.abs_diff(true_age) <= 3 * MACROTICK_MICROS,
                "{age} and {true_age}"
            );
            let (degrees, class) = (
                f64::from(tenths.value(coolant.value)) / 10.0,
                coolant.confidence.class(),
            );
            println!(
                "{:9.1}  {degrees:.1} °C at confidence {class}, {age} us old (truly {true_age} us)",
                node.now()
            );
            count += 1;
        },
    };

    let network = system_bus::Network::new(&ClusterFile::parse("system bus", SYSTEM_BUS)?)?;
    let report = network.run_with_hosts(
        network.world(),
        &mut [("gateway", &mut gateway), ("dashboard", &mut dashboard)],
        &mut (),
    )?;
    assert_eq!(report.violations, []);
    assert!(
        count > 0 && count == readings.len(),
        "{count} of {} readings arrived",
        readings.len()
    );
    Ok(())
}
