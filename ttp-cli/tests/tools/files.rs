//! `ttp sim --report`, `--pcap` and `--vcd`.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::{FOUR, Folder};

#[test]
fn outputs_change_nothing_and_repeat() {
    let folder = Folder::new(FOUR);
    let plain = folder.run("sim cluster.toml --json").stdout;
    folder.write("2.vcd", vec![b'x'; 1 << 20]);
    for n in 1..=2 {
        let traced = folder.run(&format!(
            "sim cluster.toml --json --report {n}.html --pcap {n}.pcapng --vcd {n}.vcd"
        ));
        assert_eq!((traced.status, &traced.stdout), (0, &plain));
    }
    for end in ["html", "pcapng", "vcd"] {
        assert!(
            folder.read(&format!("1.{end}")) == folder.read(&format!("2.{end}")),
            "{end}"
        );
    }
}

#[test]
fn no_output_overwrites_the_cluster_file_or_another_output() {
    let folder = Folder::new(FOUR);
    std::fs::hard_link(
        folder.path().join("cluster.toml"),
        folder.path().join("link"),
    )
    .unwrap();
    folder.write("old", "precious");
    for (flags, words) in [
        (
            "cluster.toml --pcap old --vcd ./cluster.toml",
            "overwrite the cluster file",
        ),
        (
            "cluster.toml --report new --vcd link",
            "overwrite the cluster file",
        ),
        ("--report cluster.toml", "looks like a cluster file"),
        (
            "cluster.toml --pcap new --vcd ./new",
            "the output of --pcap",
        ),
        (
            "cluster.toml --report old --pcap old",
            "the output of --report",
        ),
        (
            "cluster.toml --report old --vcd absent/run.vcd",
            "cannot write absent/run.vcd",
        ),
    ] {
        folder.run(&format!("sim {flags}")).assert_refused(words);
        assert_eq!(folder.read("cluster.toml"), FOUR.as_bytes());
        assert_eq!(folder.read("old"), b"precious");
        assert!(!folder.path().join("new").exists());
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_an_error_and_the_verdict_is_given() {
    for flag in ["--report", "--pcap", "--vcd"] {
        let ran = Folder::new(FOUR).run(&format!("sim cluster.toml {flag} /dev/full"));
        assert_eq!(
            (
                ran.status,
                ran.stderr.matches("cannot write /dev/full").count()
            ),
            (2, 1)
        );
        assert!(ran.stdout.ends_with("Every property held.\n"));
    }
}

#[test]
fn a_dash_is_standard_output() {
    let folder = Folder::new(FOUR);
    let ran = folder.run("sim cluster.toml --vcd - --pcap run");
    assert_eq!(folder.run("sim cluster.toml --vcd run").status, 0);
    assert!(ran.stdout.as_bytes() == folder.read("run") && ran.stderr.contains("Every property"));
    for flags in ["--vcd - --json", "--vcd - --report -"] {
        folder
            .run(&format!("sim cluster.toml {flags}"))
            .assert_refused("only one");
    }
    folder
        .run("compile cluster.toml --out -")
        .assert_refused("cannot be a directory");
    assert_eq!(folder.list(), ["cluster.toml", "run"]);
}

#[test]
fn compile_replaces_all_or_nothing_and_names_what_is_left_over() {
    let folder = Folder::new(FOUR);
    folder.write("a.medl", "old");
    std::fs::create_dir(folder.path().join("c.medl")).unwrap();
    folder
        .run("compile cluster.toml --out .")
        .assert_refused("c.medl");
    assert_eq!(
        (folder.read("a.medl"), folder.list()),
        (
            b"old".to_vec(),
            ["a.medl", "c.medl", "cluster.toml"]
                .map(String::from)
                .to_vec()
        )
    );

    folder.write("cluster.rs", FOUR);
    folder
        .run("compile cluster.rs --out .")
        .assert_refused("overwrite the cluster file");
    folder.write("cluster.toml", FOUR.replace("\"c\"", "\"e\""));
    let ran = folder.run("compile cluster.toml --out .");
    assert_eq!(
        (
            ran.status,
            ran.stderr.matches("is left from before").count()
        ),
        (0, 1)
    );
    assert!(ran.stderr.contains("c.medl"));
}

#[test]
fn one_table_is_a_list_and_a_flood_of_them_is_refused_unparsed() {
    let head = "protocol = 'ttp-c'\nnode = [{ name = 'a' }, { name = 'b' }]\n";
    for one in [
        "message = { name = 'm', sender = 'a', bytes = 1 }",
        "[message]\nname = 'm'\nsender = 'a'\nbytes = 1",
    ] {
        let report = Folder::new(&format!("{head}{one}"))
            .run("sim cluster.toml --json")
            .json();
        assert_eq!(report["messages"][0]["name"], "m");
    }
    // The syntax error at the end is never reached.
    for flood in ["{a=1},".repeat(250_000), "1,".repeat(1_000_000)] {
        let folder = Folder::new(&format!("{head}message = [{flood}"));
        folder
            .run("check cluster.toml")
            .assert_refused("at most 250000 tables");
    }
}

/// Each wire's changes, in nanoseconds.
fn wires(text: &str) -> BTreeMap<String, Vec<(u64, bool)>> {
    let (mut names, mut wires, mut unit, mut now) = (BTreeMap::new(), BTreeMap::new(), 0, 0);
    for line in text.lines() {
        match line.split(' ').collect::<Vec<_>>()[..] {
            ["$timescale", count, name, _] => {
                unit = count.parse::<u64>().unwrap() * if name == "us" { 1000 } else { 1 }
            }
            ["$var", "wire", "1", code, name, "$end"] => {
                assert!(
                    wires.insert(name.to_owned(), Vec::new()).is_none(),
                    "{name}"
                );
                names.insert(code, name);
            }
            [word] => match word.split_at(1) {
                ("#", time) => {
                    let then = std::mem::replace(&mut now, time.parse::<u64>().unwrap() * unit);
                    assert!(now > then || now == 0);
                }
                (level, code) => wires
                    .get_mut(names[code])
                    .unwrap()
                    .push((now, level == "1")),
            },
            _ => assert!(line.ends_with(" $end"), "{line}"),
        }
    }
    wires
}

#[test]
fn the_waveform_has_every_state_of_the_report() {
    for name in ["brake-by-wire", "hydraulics", "engine-sensors", "etcs-stm"] {
        let folder = Folder::of_example(name);
        let report = folder.run("sim cluster.toml --json --vcd run.vcd").json();
        let wires = wires(&String::from_utf8(folder.read("run.vcd")).unwrap());
        let events = report["events"].as_array().unwrap().iter();
        let states: Vec<_> = events.filter(|event| event["kind"] == "state").collect();
        assert!(states.len() > 4);
        for event in states {
            let text = |key: &str| event[key].as_str().unwrap().replace('-', "_");
            let at = event["at_ns"].as_u64().unwrap();
            let changes = &wires[&format!("{}_{}", text("node"), text("state"))];
            // Within the file's unit, or from before if only the error is new.
            let before = changes.iter().rfind(|(time, _)| time + 1000 <= at);
            let mut near = changes
                .iter()
                .filter(|(time, _)| time.abs_diff(at) < 1000)
                .chain(before);
            assert!(near.any(|(_, high)| *high), "{name}: {event}");
        }
    }
}

#[test]
fn names_cannot_break_the_waveform() {
    let nodes =
        r#"[{ name = "a $end b" }, { name = "a__end_b" }, { name = "Зонд" }, { name = "Узел" }]"#;
    let folder = Folder::new(&format!(
        "protocol = 'ttp-c'\nname = '$end'\nnode = {nodes}\nsim.duration = '5 ms'"
    ));
    assert_eq!(folder.run("sim cluster.toml --vcd run.vcd").status, 0);
    let wires = wires(&String::from_utf8(folder.read("run.vcd")).unwrap());
    // Two channels, and for each node seven states and its faults.
    assert_eq!(wires.len(), 2 + 4 * 8);
}

/// Simulates, and returns the size of the page and its data.
fn page(cluster: &str) -> (usize, Value) {
    let folder = Folder::new(cluster);
    let ran = folder.run("sim cluster.toml --report run.html");
    assert!(ran.status < 2, "{}", ran.stderr);
    let html = String::from_utf8(folder.read("run.html")).unwrap();
    let (_, data) = html.split_once(r#"id="data">"#).unwrap();
    (
        html.len(),
        serde_json::from_str(data.split_once("</script>").unwrap().0).unwrap(),
    )
}

#[test]
fn a_long_run_keeps_the_frames_around_a_fault() {
    let fault = "sim.fault = [{ kind = 'crash', node = 'b', at = '6 s' }]";
    let (size, data) = page(&format!("{}{fault}", FOUR.replace("40 ms", "14 s")));
    assert!(size < 6_000_000, "{size}");
    let windows: Vec<[u64; 2]> = serde_json::from_value(data["detail"]["windows"].clone()).unwrap();
    let is_kept = |millis: u64| {
        windows
            .iter()
            .any(|[from, to]| (from..=to).contains(&&(millis * 1_000_000)))
    };
    assert_eq!(
        [0, 3000, 5900, 6100, 9000, 14_000].map(is_kept),
        [true, false, true, true, false, true]
    );
}

#[test]
fn a_run_that_never_settles_stays_small() {
    let fault = "sim.restart = '1 ms'\nsim.fault = [{ kind = 'drop', node = 'b', at = '0 s', probability = 0.6 }]";
    let (size, data) = page(&format!("{}{fault}", FOUR.replace("40 ms", "40 s")));
    assert!(size < 10_000_000, "{size}");
    assert!(data["events"]["gap"]["count"].as_u64().unwrap() > 1000);
    assert!(data["detail"]["frames"].as_array().unwrap().len() > 1000);
}

#[test]
fn a_lossy_run_counts_the_changes_that_it_cannot_keep() {
    let nodes = String::from_iter((0..32).map(|n| format!("{{ name = 'n{n}' }},")));
    let folder = Folder::new(&format!(
        "protocol = 'ttp-c'\nnode = [{nodes}]\nsim = {{ duration = '3 s', restart = '1 ms', fault = {{ kind = 'drop', node = 'n1', probability = 0.5 }} }}"
    ));
    let report = folder.run("sim cluster.toml --json").json();
    let events = report["events"].as_array().unwrap().iter();
    // Each has 31 or 32 members, and so counts 8 or 9 times.
    assert!(events.filter(|event| event["kind"] == "membership").count() <= 100_000 / 8);
    assert!(report["unrecorded_events"].as_u64().unwrap() > 1000);
}
