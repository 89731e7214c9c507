//! A file that is wrong, or a design that does not fit, is refused with its line and its reason.

use crate::*;

const MASTER: &str = "{ name = 'm', role = 'master' }";

#[track_caller]
fn refused(text: &str, reason: &str) {
    let error = compile(&format!("protocol = 'ttp-a'\n{text}")).unwrap_err();
    assert!(
        error.to_string().contains(reason) && error.line().is_some(),
        "{error}"
    );
}

/// A master, and a slave `s` with the keys `slave` that sends `v` with the keys `message`.
fn cluster(head: &str, slave: &str, message: &str) -> String {
    format!(
        "{head}\nnode = [{MASTER}, {{ name = 's', {slave} }}]\nmessage = [{{ name = 'v', sender = 's', {message} }}]"
    )
}

#[test]
fn the_compact_profile_refuses_what_needs_the_standard_framing() {
    let compact = "profile = 'compact'";
    for text in [
        cluster(compact, "oscillator = 'rc'", ""),
        cluster(compact, "alias = 3", ""),
        cluster(compact, "physical_name = 3", ""),
        cluster(compact, "", "type = 'short-time'"),
        cluster("profile = 'compact'\nsync_every = 2", "", ""),
        cluster("profile = 'compact'\ndiagnostics = true", "", ""),
    ] {
        refused(&text, "needs the standard profile");
    }
}

#[test]
fn an_addressed_slave_is_refused_when_diagnostics_are_off() {
    for slave in ["alias = 3", "physical_name = 3"] {
        let text = cluster("diagnostics = false", slave, "");
        refused(&text, "needs diagnostics");
    }
}

#[test]
fn a_design_that_does_not_fit_is_refused_with_what_would() {
    let rc = "oscillator = 'rc'";
    refused(&cluster("round = '6.9 ms'", "", ""), "at least \"6.94 ms\"");
    refused(
        &cluster("round = '10 ms'", rc, ""),
        "a sync round for the RC slaves 6.4 ms more",
    );
    refused(
        &cluster("round = '30 ms'", "alias = 1", ""),
        "a client-server round 30.933 ms more",
    );
    refused(
        &cluster("", rc, "bytes = 62, redundant = true"),
        "to resynchronise RC slaves, and a slave's local time holds for 124",
    );
    refused(
        &cluster("bit_rate = '300 bit/s'", rc, ""),
        "from one slot to the next",
    );
    refused(
        &cluster("bit_rate = '1000 bit/s'", rc, ""),
        "from one round to the next",
    );
    refused(
        &cluster(
            "bit_rate = '2400 bit/s'",
            "oscillator = 'rc', alias = 1",
            "",
        ),
        "through a client-server round",
    );
    refused(
        &cluster("granularity = '4 us'", rc, ""),
        "lower it to 3.125 us",
    );
    refused(
        &cluster("interrupt_latency = '20 us'", rc, ""),
        "lower it to 12.5 us",
    );
    refused(
        &cluster("drift_ppm = 1000", "", "bytes = 40"),
        "a crystal slave may be 136 us off",
    );
    assert!(
        compile(&format!(
            "protocol = 'ttp-a'\n{}",
            cluster("", "", "bytes = 62, redundant = true")
        ))
        .is_ok()
    );

    let five: String = (0..5).map(|n| format!("[[message]]\nname = 'v{n}'\nsender = 's'\nbytes = 60\n[[mode]]\nname = 'm{n}'\nmessages = 'v{n}'\n")).collect();
    refused(
        &format!("node = [{MASTER}, {{ name = 's' }}]\n{five}"),
        "more than 256 bytes",
    );
    refused(
        &format!(
            "node = [{MASTER}, {{ name = 's' }}, {{ name = 't', physical_name = 1 }}]\n{}",
            five.replace("60", "51")
        ),
        "260 records",
    );
}

#[test]
fn each_mistake_in_a_ttp_a_file_gets_its_line_and_its_cause() {
    refused("node = [{ name = 's' }]", "no master");
    refused(&cluster("rounds = '5 ms'", "", ""), "did you mean `round`?");
    refused(&cluster("round = '11 s'", "", ""), "10 s");
    refused(
        &cluster("", "role = 'master'", ""),
        "make this one a `shadow`",
    );
    refused(
        &cluster("", "role = 'shadow', oscillator = 'rc'", ""),
        "needs a crystal",
    );
    refused(
        &cluster("", "role = 'shadow', alias = 1", ""),
        "only a slave",
    );
    refused(&cluster("", "bus = 1", ""), "`buses = 2`");
    refused(&cluster("", "bus = []", ""), "at least one bus");
    refused(&cluster("", "alias = 251", ""), "from 1 to 250");
    refused(
        &cluster("", "alias = 2 }, { name = 't', alias = 2", ""),
        "`s` has the same `alias`",
    );
    refused(
        &cluster(
            "",
            "physical_name = 2 }, { name = 't', physical_name = 2",
            "",
        ),
        "same `physical_name`",
    );
    refused(
        &cluster("", "parameters = [1]", ""),
        "give the node a `physical_name`",
    );
    refused(
        &cluster(
            "",
            "physical_name = 1, parameters = [1, 2, 3, 4, 5, 6, 7, 8, 9]",
            "",
        ),
        "at most 8",
    );
    refused(
        &cluster("sync_every = 0", "oscillator = 'rc'", ""),
        "from 1 to 255",
    );
    refused(
        &cluster("", "", "type = 'short-analogue'"),
        "did you mean `short-analog`?",
    );
    refused(&cluster("", "", "bytes = 63"), "from 1 to 62");
    refused(&cluster("", "", "bytes = 0"), "from 1 to 62");
    refused(
        &cluster("", "", "type = 'standard-analog', bytes = 1"),
        "`bytes` must be 2, not 1",
    );
    refused(&cluster("", "", "range = [0, 1]"), "only an analog type");
    refused(
        &cluster("", "", "type = 'short-analog', range = [5, 5]"),
        "a higher one",
    );
    refused(&cluster("", "", "receivers = 's'"), "is the sender");
    refused(
        &cluster(
            "buses = 2",
            "bus = 0 }, { name = 't', bus = 1",
            "receivers = 't'",
        ),
        "shares no bus",
    );

    let two = |keys: &str| {
        cluster(
            "",
            "",
            &format!("type = 'short-analog' }}, {{ name = 'w', sender = 's', {keys}"),
        )
    };
    let fusion =
        |name: &str, inputs: &str| format!("\nfusion = [{{ name = '{name}', inputs = {inputs} }}]");
    refused(
        &(two("") + &fusion("f", "['v', 'w']")),
        "`w` is not an analog message",
    );
    refused(
        &(two("type = 'short-analog', range = [0, 9]") + &fusion("f", "['v', 'w']")),
        "another range",
    );
    refused(&(two("") + &fusion("f", "['v']")), "2 to 8 inputs");
    refused(
        &(two("") + &fusion("v", "['v', 'w']")),
        "already a message named `v`",
    );
}
