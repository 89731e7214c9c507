//! The user's own host code.

use ttp_sim::safe_time::layer::{Delivery, DisconnectType};
use ttp_sim::safe_time::{Host, HostInterface};

use crate::*;

/// Hangs up after 15 s, and calls again after 25 s.
#[derive(Default)]
struct Caller {
    odometer: usize,
    hung_up: bool,
}

impl Host for Caller {
    fn power_on(&mut self, node: &mut HostInterface<'_>) {
        assert_eq!(node.time(), None);
        assert!(
            node.send("status", &[0; 12])
                .unwrap_err()
                .message()
                .contains("not running")
        );
        assert!(
            node.send("status", &[0; 3])
                .unwrap_err()
                .message()
                .contains("has 12 bytes")
        );
        assert!(
            node.send("odometer", &[0; 24])
                .unwrap_err()
                .message()
                .contains("sent by `onboard`")
        );
    }

    fn deliver(&mut self, node: &mut HostInterface<'_>, message: &str, delivery: &Delivery<'_>) {
        assert_eq!((message, delivery.data.len()), ("odometer", 24));
        self.odometer += 1;
        if node.now() > Time::from_secs(25) {
            node.connect("onboard").unwrap();
        } else if node.now() > Time::from_secs(15) && !std::mem::replace(&mut self.hung_up, true) {
            node.disconnect("onboard", DisconnectType::NonFinal, "lunch")
                .unwrap();
        }
    }
}

#[test]
fn a_host_gets_deliveries_and_controls_its_connection() {
    let network = network(&pair("", "", "expect_recovery = true"));
    let mut caller = Caller::default();
    let report = network
        .run_with_hosts(network.world(), &mut [("stm", &mut caller)], &mut ())
        .unwrap();
    assert_eq!(
        (&report.violations[..], reasons(&report, "onboard")),
        (&[][..], vec![0x40])
    );
    assert_eq!(
        caller.odometer as u64,
        report.message("odometer").unwrap().delivered
    );
    // Ten a second from 8 to 15 s, and from 26 to 40 s.
    assert!((205..=212).contains(&report.message("status").unwrap().sent));

    let error = network
        .run_with_hosts(network.world(), &mut [("stn", &mut caller)], &mut ())
        .unwrap_err();
    assert_eq!(error.help(), Some("did you mean `stm`?"));
}
