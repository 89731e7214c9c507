//! `sim`, `check`, `compile` and `campaign`.

use std::process::Stdio;

use serde_json::json;

use crate::*;

#[test]
fn the_built_in_cluster_is_the_example() {
    let (built_in, example) = (
        ttp(&["sim", "--json"]),
        ttp(&["sim", "examples/brake-by-wire.toml", "--json"]),
    );
    assert_eq!((built_in.status, &built_in.err), (0, &String::new()));
    assert!(built_in.out == example.out);
    let read = |path| std::fs::read(repository().join(path)).unwrap();
    assert!(read("ttp-cli/brake-by-wire.toml") == read("examples/brake-by-wire.toml"));
}

#[test]
fn the_json_of_a_run_has_its_fixed_keys() {
    let report = ttp(&["sim", "--json", "--seed", "0x10"]).json();
    assert_eq!(
        (&report["protocol"], &report["violations"], &report["seed"]),
        (&json!("ttp-c"), &json!([]), &json!(16))
    );
    assert!((1..=2500).contains(&report["max_skew_ns"].as_u64().unwrap()));
    let members = [
        "pedal",
        "brake_manager",
        "front_left",
        "front_right",
        "rear_left",
        "rear_right",
    ];
    assert_eq!(
        report["nodes"][0],
        json!({ "name": "pedal", "state": "active", "error": null, "mode": "driving", "membership": members })
    );
    assert_eq!(
        report["events"][1],
        json!({ "at_ns": 0, "node": "pedal", "kind": "state", "state": "listen", "error": null })
    );
    assert_eq!(
        Vec::from_iter(report["messages"][0].as_object().unwrap().keys()),
        ["name", "sent", "delivered", "wrong"]
    );
}

#[test]
fn every_example_checks_and_runs() {
    for path in files(&repository().join("examples"), "toml") {
        let name = path.to_str().unwrap();
        assert!(ttp(&["check", name, "--json"]).json()["protocol"].is_string());
        assert_eq!(
            ttp(&["sim", name]).status,
            i32::from(name.ends_with("babbler-unguarded.toml")),
            "{name}"
        );
    }
}

#[test]
fn unusable_input_gets_status_2_with_its_place_and_cause() {
    let directory = tempfile::tempdir().unwrap();
    std::fs::write(
        directory.path().join("bad.toml"),
        "protocol = 'ttp-c'\n[[node]]\nnmae = 'a'",
    )
    .unwrap();
    std::fs::copy(
        repository().join("examples/replicas.toml"),
        directory.path().join("good.toml"),
    )
    .unwrap();
    let cases: [(&[&str], &str); 9] = [
        (&["sim", "bad.toml"], "bad.toml:3:1: unknown key `nmae`"),
        (&["check", "bad.toml", "--json"], "did you mean `name`?"),
        (&["campaign", "bad.toml", "--runs", "1"], "bad.toml:3:1"),
        (&["sim", "absent.toml"], "absent.toml: cannot read"),
        (&["sim", "."], "cannot read"),
        (&["sim", "--seed", "1.5"], "--seed"),
        (
            &["campaign", "good.toml", "--runs", "0"],
            "at least one run",
        ),
        (
            &["campaign", "good.toml", "--runs", "9", "--shard", "0/3"],
            "1/N to N/N",
        ),
        (
            &["compile", "good.toml", "--out", "good.toml/out"],
            "cannot write good.toml/out",
        ),
    ];
    for (arguments, cause) in cases {
        let run = ttp_in(directory.path(), arguments);
        assert!(
            run.status == 2 && run.out.is_empty() && run.err.contains(cause),
            "{arguments:?}: {}",
            run.err
        );
    }
}

#[test]
fn hostile_names_stay_inside_the_output_directory_and_apart() {
    let directory = tempfile::tempdir().unwrap();
    let text = r#"protocol = "ttp-c"
        node = [{ name = "../up" }, { name = "Тормоз 1" }, { name = "A" }, { name = "a" }, { name = "\"; panic!() //" }]"#;
    std::fs::write(directory.path().join("f.toml"), text).unwrap();
    assert_eq!(
        ttp_in(directory.path(), &["compile", "f.toml", "--out", "out"]).status,
        0
    );
    let images = files(directory.path(), "medl");
    assert!(
        images
            .iter()
            .all(|path| path.parent().unwrap().ends_with("out"))
    );
    let names: Vec<_> = images
        .iter()
        .map(|path| path.file_stem().unwrap().to_str().unwrap())
        .collect();
    assert_eq!(names, ["A", "__ panic___ __", "___up", "a_2", "Тормоз 1"]);
    // No temporary file is left.
    assert_eq!(
        std::fs::read_dir(directory.path().join("out"))
            .unwrap()
            .count(),
        6
    );
}

#[test]
fn a_campaign_does_not_depend_on_threads_and_its_failures_replay() {
    let (directory, file) = (
        tempfile::tempdir().unwrap(),
        repository().join("examples/stalled-host.toml"),
    );
    let campaign = |threads| {
        let mut command = command();
        finish(
            command
                .current_dir(&directory)
                .env("RAYON_NUM_THREADS", threads)
                .arg("campaign")
                .arg(&file)
                .args(["--runs", "12", "--beyond", "--json"]),
        )
    };
    let (one, three) = (campaign("1"), campaign("3"));
    assert_eq!((one.status, &one.out), (1, &three.out));
    let summary = one.json();
    assert!(summary["runs"] == 12 && summary["failures"].as_u64() > Some(0));
    let replay = ttp_in(
        directory.path(),
        &[
            "sim",
            summary["cases"][0]["file"].as_str().unwrap(),
            "--json",
        ],
    );
    assert_eq!(
        (replay.status, &replay.json()["violations"][0]["detail"]),
        (1, &summary["cases"][0]["detail"])
    );
}

#[test]
fn a_campaign_gives_the_warnings_of_its_design() {
    let directory = tempfile::tempdir().unwrap();
    let text = "protocol = 'safe-time'\nnode = [{ name = 'a' }, { name = 'b' }]
        constants.sync_and_ref_time_run_interval = '1.2 s'";
    std::fs::write(directory.path().join("f.toml"), text).unwrap();
    let run = ttp_in(
        directory.path(),
        &["campaign", "f.toml", "--runs", "1", "--json"],
    );
    assert!(run.json()["runs"] == 1 && run.err.contains("one lost Sync"));
}

#[test]
fn a_shard_without_runs_says_so() {
    let run = ttp(&[
        "campaign", "--varied", "TTP/A", "--runs", "2", "--shard", "3/3", "--json",
    ]);
    assert!(run.status == 0 && run.json()["runs"] == 0 && run.err.contains("has none"));
}

#[test]
fn colour_is_for_terminals_and_not_with_no_color() {
    let coloured = |variables: &[&str]| {
        let mut command = command();
        command
            .env_remove("NO_COLOR")
            .envs(variables.iter().map(|name| (name, "1")));
        finish(
            command
                .arg("check")
                .arg(repository().join("examples/replicas.toml")),
        )
        .out
        .contains('\u{1b}')
    };
    assert_eq!(
        [
            &[][..],
            &["CLICOLOR_FORCE"],
            &["CLICOLOR_FORCE", "NO_COLOR"]
        ]
        .map(coloured),
        [false, true, false]
    );
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    for arguments in [
        &["sim"][..],
        &["sim", "--json"],
        &["completions", "bash"],
        &["check", "examples/replicas.toml"],
        &["campaign", "examples/etcs-stm.toml", "--runs", "2"],
        &["decode", "--hex", "02a1ef8a0e", "--seed", "1"],
        &["--help"],
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let run = finish(
            command()
                .current_dir(repository())
                .args(arguments)
                .stdout(writer)
                .stderr(Stdio::piped()),
        );
        assert_eq!((run.status, run.err.as_str()), (0, ""), "{arguments:?}");
    }
}

#[cfg(unix)]
#[test]
fn a_file_may_be_a_pipe_whose_reader_leaves_but_not_the_one_of_the_results() {
    for flag in ["--report", "--pcap", "--vcd"] {
        // The shell gives the command a closed pipe as its file 3.
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let script =
            format!("exec \"$0\" sim examples/big-bang.toml {flag} /dev/fd/3 3>&1 >/dev/null");
        let mut shell = Command::new("sh");
        shell.args(["-c", &script, env!("CARGO_BIN_EXE_ttp")]);
        let run = finish(shell.current_dir(repository()).stdout(writer));
        assert_eq!((run.status, run.err.as_str()), (0, ""), "{flag}");

        let mixed = ttp(&["sim", flag, "/dev/stdout"]);
        assert!(mixed.status == 2 && mixed.out.is_empty() && mixed.err.contains("standard output"));
    }
}

#[test]
fn it_has_a_version_help_with_examples_and_completions() {
    assert_eq!(
        ttp(&["--version"]).out,
        concat!("ttp ", env!("CARGO_PKG_VERSION"), "\n")
    );
    for name in [
        "sim",
        "check",
        "compile",
        "decode",
        "campaign",
        "node",
        "completions",
    ] {
        assert!(
            ttp(&[name, "--help"])
                .out
                .contains(&format!("\n  ttp {name}")),
            "{name}"
        );
    }
    let completions = ttp(&["completions", "zsh"]).out;
    assert!(completions.contains("--shard") && completions.contains("(ttp-c ttp-a safe-time)"));
}

#[test]
fn an_error_points_at_its_cause_and_advises_what_can_help() {
    let directory = tempfile::tempdir().unwrap();
    let error = |keys: &str, nodes: usize| {
        let nodes = Vec::from_iter((0..nodes).map(|node| format!("{{ name = 'n{node}' }}")));
        let text = format!("protocol = 'ttp-c'\n{keys}\nnode = [{}]", nodes.join(", "));
        std::fs::write(directory.path().join("c.toml"), text).unwrap();
        ttp_in(directory.path(), &["check", "c.toml"]).err
    };
    let has = |error: String, words: &[&str]| {
        assert!(words.iter().all(|words| error.contains(words)), "{error}");
        error
    };
    // 4 × (3 us + two microticks of 25 ns), and 8 × 100 ppm × 1 ms.
    let words = [
        "c.toml:2:",
        "only 13 us",
        "12.2 us for 3 us of jitter",
        "800 ns for their drift",
        "help: lower `jitter`",
    ];
    has(error("jitter = '3 us'\nround = '1 ms'", 4), &words);
    has(
        error("round = '40 ms'", 16),
        &["c.toml:2:", "`resync_every = 4`"],
    );
    for (keys, nodes) in [
        ("round = '200 ms'\nresync_every = 4", 16),
        ("round = '40 ms'", 4),
    ] {
        assert!(!has(error(keys, nodes), &["shorten the round"]).contains("resync_every"));
    }
    has(
        error("message = [{ name = 'm', sender = 'n0', bits = 12 }]", 4),
        &["a key of a message's signals"],
    );
    has(
        error(
            "message = [{ name = 'm', sender = 'n0', signal = [{ name = 'x', bytes = 2 }] }]",
            4,
        ),
        &["a byte has 8"],
    );
}

#[test]
fn a_design_is_checked_against_a_ports_times() {
    // Its phases are 15 us each, of which a correction can take 1.25 us. It has no idle time.
    let design = |keys: &str| {
        let nodes = "node = [{ name = 'a' }, { name = 'b' }, { name = 'c' }, { name = 'd' }]";
        let messages = "message = [{ name = 'm', sender = 'a', bytes = 10 }]";
        format!(
            "protocol = 'ttp-c'\nmacrotick = '5 us'\nprecision = '2.5 us'\n{keys}\n{nodes}\n{messages}"
        )
    };
    let directory = tempfile::tempdir().unwrap();
    let check = |keys: &str, times: &str| {
        std::fs::write(directory.path().join("four.toml"), design(keys)).unwrap();
        let arguments = ["check", "four.toml", "--json"]
            .into_iter()
            .chain(times.split(' '));
        let run = ttp_in(directory.path(), &Vec::from_iter(arguments));
        (run.status, run.json()["port"].clone())
    };
    let status = |times| check("", times).0;
    assert_eq!(status("--pre-send 13.75us --post-receive 15us"), 0);
    assert_eq!(status("--pre-send 13.76us --post-receive 1us"), 1);
    assert_eq!(status("--pre-send 1us --post-receive 27.75us"), 0);
    assert_eq!(status("--pre-send 1us --post-receive 27.76us"), 1);

    // The message adds 12 us: for `a` before it sends, and for `b` after it has received.
    let times = "--pre-send 5us --post-receive 20us --per-byte 1us --per-message 2us";
    let (status, port) = check("", times);
    let of = |node: usize, key: &str| port["nodes"][node][key].as_u64().unwrap();
    let needs = [0, 1, 2].map(|node| (of(node, "pre_send_work_ns"), of(node, "gap_work_ns")));
    assert_eq!(
        (status, needs),
        (1, [(17_000, 37_000), (5_000, 37_000), (5_000, 25_000)])
    );
    let advice = (
        &port["pre_send_microticks"],
        &port["post_receive_microticks"],
    );
    assert_eq!(advice, (&json!(17_000 / 25), &json!(20_000 / 25)));
    assert_eq!(
        check(
            "pre_send_microticks = 680\npost_receive_microticks = 800",
            times
        )
        .0,
        0
    );

    // Votes come after a slot, and a node without a slot has them too.
    let text = "protocol = 'ttp-c'
        node = [{ name = 'a' }, { name = 'b' }, { name = 'c' }, { name = 'd' }, { name = 'e', slot = false }]
        unit = [{ name = 'u', nodes = ['a', 'b'] }]
        message = [{ name = 'm', sender = 'u', bytes = 1 }]";
    std::fs::write(directory.path().join("unit.toml"), text).unwrap();
    let line = "check unit.toml --json --pre-send 1us --post-receive 1us --per-message 20us";
    let rows =
        ttp_in(directory.path(), &Vec::from_iter(line.split(' '))).json()["port"]["nodes"].take();
    let rows = |name| {
        Vec::from_iter(
            rows.as_array()
                .unwrap()
                .iter()
                .filter(|row| row["name"] == name),
        )
    };
    assert!(
        rows("b")
            .iter()
            .all(|row| row["pre_send_work_ns"].as_u64() <= Some(21_000))
    );
    assert_eq!(
        (rows("e").len(), &rows("e")[0]["gap_work_ns"]),
        (1, &json!(101_000))
    );

    for (file, times, error) in [
        ("brake-by-wire", "--pre-send 5us", "--post-receive"),
        (
            "brake-by-wire",
            "--pre-send 2s --post-receive 1us",
            "at most 1 s",
        ),
        (
            "engine-sensors",
            "--pre-send 5us --post-receive 1us",
            "are for TTP/C",
        ),
    ] {
        let line = format!("check examples/{file}.toml {times}");
        let run = ttp(&Vec::from_iter(line.split(' ')));
        assert!(run.status == 2 && run.err.contains(error), "{}", run.err);
    }
}
