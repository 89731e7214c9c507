//! Users' host code in simulated nodes.

use std::time::Duration;

use ttp_a::data::{Confidence, Rated, TimeStamp};
use ttp_a::diagnostic::{Alias, File, Request};
use ttp_sim::ttp_a::{HostEvent, HostInterface};
use ttp_sim::{Cluster, Time};

use crate::*;

#[test]
fn a_slave_s_time_stamp_means_the_same_moment_to_the_master() {
    // The event comes 40 slots into the round, on a clock that is far off and moving.
    let network = network(
        r#"
        protocol = "ttp-a"
        node = [{ name = "m", role = "master" }, { name = "s", oscillator = "rc", alias = 1 }]
        message = [{ name = "when", sender = "s", type = "standard-time" }, { name = "long", sender = "s", bytes = 36 }]
        sim = { duration = "3 s", node.s = { drift_ppm = -450_000, ramp_ppm_per_s = 100_000 } }"#,
    );
    let (mut events, mut converted) = (Vec::new(), Vec::new());
    let mut slave = |event: HostEvent<'_>, node: &mut HostInterface<'_, '_>| {
        if event == HostEvent::RoundEnded {
            events.push(node.now().nanos() / 1000);
            let stamp = node
                .time_stamp()
                .map(|stamp| Rated::new(stamp, Confidence::HIGHEST));
            node.publish("when", &TimeStamp::encode_standard(stamp))
                .unwrap();
        }
    };
    let mut master = |event: HostEvent<'_>, node: &mut HostInterface<'_, '_>| {
        // A client-server round comes between the event and its report.
        let _ = node.request(Request::read(Alias::new(1).unwrap(), File::TEXT, 0));
        if let HostEvent::Received {
            message: "when",
            bytes: &[a, b],
            ..
        } = event
            && let Ok(stamp) = TimeStamp::decode_standard([a, b])
        {
            converted.push(node.time_of(stamp.value).unwrap().ticks());
        }
    };
    let report = network
        .run_with_hosts(
            network.world(),
            &mut [("s", &mut slave), ("m", &mut master)],
            &mut (),
        )
        .unwrap();
    assert!(report.is_clean() && report.reached["reply"] > 20 && converted.len() > 20);
    // The format rounds down to a bit cell, and the slave may be 3/4 of one off.
    assert!(
        events
            .iter()
            .zip(&converted)
            .all(|(event, converted)| (-175..=75).contains(&(*converted as i64 - *event as i64)))
    );
}

#[test]
fn hosts_get_their_parameters_and_serve_their_own_files() {
    let (network, test) = (network(SEATS), File::application(40).unwrap());
    let mut seat = |event: HostEvent<'_>, node: &mut HostInterface<'_, '_>| {
        if let HostEvent::Request(request) = event {
            node.respond(Ok(node.parameters()[usize::from(request.record)]))
                .unwrap();
        }
    };
    let mut answer = None;
    let mut climate = |event: HostEvent<'_>, node: &mut HostInterface<'_, '_>| match event {
        HostEvent::Received {
            message: "driver_temperature",
            ..
        } => drop(node.request(Request::execute(Alias::new(1).unwrap(), test, 0, [0; 4]))),
        HostEvent::Reply(reply) => answer = reply.result.ok().map(i32::from_be_bytes),
        _ => {}
    };
    network
        .run_with_hosts(
            network.world(),
            &mut [("driver_seat", &mut seat), ("climate", &mut climate)],
            &mut (),
        )
        .unwrap();
    assert_eq!(answer, Some(-12));
}

#[test]
fn a_master_that_follows_an_external_clock_keeps_its_rounds_in_step_with_it() {
    let network = network(&format!(
        "{}node.master.drift_ppm = 100",
        SMALL.replace("\"2 s\"", "\"20 s\"")
    ));
    let mut starts = Vec::new();
    let mut master = |event: HostEvent<'_>, node: &mut HostInterface<'_, '_>| {
        if matches!(event, HostEvent::RoundStarted { .. }) {
            starts.push(node.now());
            node.follow_clock(Duration::from_nanos(node.now().nanos()))
                .unwrap();
        }
    };
    network
        .run_with_hosts(network.world(), &mut [("master", &mut master)], &mut ())
        .unwrap();
    // On its own clock it would gain 1.8 ms.
    assert!(
        starts[910]
            .offset_from(starts[10] + Time::from_secs(18))
            .magnitude()
            < Time::from_micros(5)
    );
}

#[test]
fn a_host_s_mistakes_are_named() {
    let network = network(SMALL);
    let mut errors = Vec::new();
    let mut host = |event: HostEvent<'_>, node: &mut HostInterface<'_, '_>| {
        if event == HostEvent::PowerOn {
            let results = [
                node.publish("b", &[1]),
                node.publish("a", &[1, 2]),
                node.select("default"),
            ];
            errors.extend(results.map(|result| result.unwrap_err().to_string()));
        }
    };
    assert!(
        network
            .run_with_hosts(network.world(), &mut [("z", &mut host)], &mut ())
            .is_err()
    );
    network
        .run_with_hosts(network.world(), &mut [("a", &mut host)], &mut ())
        .unwrap();
    assert_eq!(
        errors,
        [
            "this node does not send `b`",
            "`a` has 1 bytes, not 2",
            "only a master's host can choose the mode"
        ]
    );
}

#[test]
fn a_shadow_that_has_missed_two_rounds_soon_has_every_sensor_again() {
    // The last eight only receive, so they are no members and the master keeps asking them.
    let slaves = (0..16).map(|n| format!("{{ name = 's{n}', physical_name = {} }},", 100 + n));
    let messages = (0..8).map(|n| format!("{{ name = 'v{n}', sender = 's{n}' }},"));
    let network = network(&format!(
        "protocol = 'ttp-a'
        round = '60 ms'
        node = [{{ name = 'm', role = 'master' }}, {{ name = 'shadow', role = 'shadow' }}, {}]
        message = [{} {{ name = 'order', sender = 'm' }}]
        sim.duration = '42 s'
        sim.fault = [{{ kind = 'noise', at = '30.011 s', until = '30.016 s', every = '60 ms', times = 2 }}]",
        String::from_iter(slaves),
        String::from_iter(messages),
    ));
    let (mut latest, mut longest) = (std::collections::BTreeMap::new(), Time::ZERO);
    let mut shadow = |event: HostEvent<'_>, node: &mut HostInterface<'_, '_>| {
        if let HostEvent::Received { message, .. } = event {
            let before = latest.insert(message.to_owned(), node.now());
            longest = longest.max(node.now() - before.unwrap_or(node.now()));
        }
    };
    let report = network.run_with_hosts(network.world(), &mut [("shadow", &mut shadow)], &mut ());
    assert!(report.unwrap().is_clean());
    assert!(latest.len() == 9 && latest.values().all(|at| *at > Time::from_secs(41)));
    // Two requests for each of 16 slaves, in at most two passes, at one or two periods each.
    assert!(
        (Time::from_millis(180)..Time::from_millis(2 * 16 * 2 * 120)).contains(&longest),
        "{longest}"
    );
}
