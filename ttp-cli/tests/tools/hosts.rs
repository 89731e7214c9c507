//! Processes as hosts, in the simulator and on a live node. They are shell scripts.

use std::time::Duration;

use serde_json::{Value, json};

use crate::process::Bus;
use crate::{FOUR, Folder, Ran};

/// Keeps what it is told in the file that it is given, and sends `speed` on each turn.
const SCRIPT: &str = r#"
while read -r line; do
    echo "$line" >>"$1"
    case $line in *'"turn"'*) echo '{"message": "speed", "data": "01f4"}'; echo '{"done": true}' ;; esac
done"#;

fn simulate(folder: &Folder, arguments: &[&str]) -> Ran {
    let output = folder
        .command("sim cluster.toml")
        .args(arguments)
        .output()
        .unwrap();
    Ran {
        status: output.status.code().unwrap(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

#[test]
fn a_process_is_a_host_in_lock_step_and_starts_again_after_a_crash() {
    let crash = r#"sim.fault = [{ kind = "crash", node = "a", at = "20 ms", until = "25 ms" }]"#;
    let folder = Folder::new(&format!("{FOUR}{crash}"));
    folder.write("host.sh", SCRIPT);
    // No shell expands these names.
    let runs = ["$HOME one", "*;two"].map(|log| {
        let ran = simulate(
            &folder,
            &["--json", "--host", &format!("a=sh host.sh '{log}'")],
        );
        assert_eq!((ran.status, ran.stderr.as_str()), (0, ""));
        (ran.json(), String::from_utf8(folder.read(log)).unwrap())
    });
    assert_eq!(runs[0], runs[1]);

    let (report, log) = &runs[0];
    assert!(report["messages"][0]["delivered"].as_u64().unwrap() > 20);
    let lines = Vec::from_iter(
        log.lines()
            .map(|line| serde_json::from_str::<Value>(line).unwrap()),
    );
    let of_kind = |kind: &'static str| lines.iter().filter(move |line| line["kind"] == kind);
    let starts = Vec::from_iter(of_kind("started").map(|line| line["at_ns"].as_u64().unwrap()));
    assert_eq!(starts, [0, 25_000_000]);
    assert_eq!(lines[1], json!({"at_ns": 0, "kind": "turn"}));
    assert!(
        of_kind("message").all(|line| line["message"] == "level")
            && of_kind("message").count() > 20
    );
    assert!(of_kind("fault").count() == 0 && lines.is_sorted_by_key(|line| line["at_ns"].as_u64()));
}

#[test]
fn a_host_that_exits_hangs_or_writes_nonsense_ends_the_run() {
    let folder = Folder::new(FOUR);
    let says = |line: &str| format!("echo '{line}'; cat >/dev/null");
    for (script, words) in [
        (
            "exit 3".to_owned(),
            "at 0 s, the host of a fails: it has ended (exit status: 3)",
        ),
        (
            "sleep 60; true".to_owned(),
            r#"it has not written {"done": true} within 2s"#,
        ),
        (
            says("hello"),
            "line 1 of its output: a line is one JSON object",
        ),
        (
            says(r#"{"mesage": "speed"}"#),
            "a command has one of `message`, `mode`",
        ),
        (
            says(r#"{"message": "level", "data": "000000"}"#),
            "`a` does not send `level`",
        ),
        (says(r#"{"done": 1}"#), "a turn ends with"),
        (
            r#"exec yes '{"message": "speed", "data": "0000"}'"#.to_owned(),
            "commands in one turn",
        ),
        ("exec yes ''".to_owned(), "it has not written"),
        (
            r#"while echo '{"clear_mode": true}'; do sleep 0.02; done"#.to_owned(),
            "it has not written",
        ),
    ] {
        folder.write("host.sh", script);
        simulate(
            &folder,
            &["--host", "a=sh host.sh", "--host-timeout", "2 s"],
        )
        .assert_refused(words);
    }
    for (host, words) in [
        ("a=./absent", "cannot start `./absent`"),
        ("a=", "the command is empty"),
        ("a=sh 'x", "open quote"),
        ("e=true", "`e`"),
        ("true", "the node's name"),
    ] {
        simulate(&folder, &["--host", host]).assert_refused(words);
    }
}

#[test]
fn a_process_can_say_that_it_took_time() {
    let folder = Folder::new(FOUR);
    folder.write(
        "host.sh",
        SCRIPT.replace("true}", r#"true, "took_ns": 1500000}"#),
    );
    let ran = simulate(&folder, &["--host", "a=sh host.sh /dev/null"]);
    assert!(
        ran.status == 1 && ran.stdout.contains("its host answers too late"),
        "{}",
        ran.stdout
    );
}

#[test]
fn the_same_process_is_a_live_nodes_host() {
    let bus = Bus::new(Folder::new(FOUR), &["a", "b", "c", "d"], "--stretch 500");
    bus.folder
        .write("host", format!("#!/bin/sh\nset -- /dev/null{SCRIPT}"));
    let executable = std::os::unix::fs::PermissionsExt::from_mode(0o755);
    std::fs::set_permissions(bus.folder.path().join("host"), executable).unwrap();
    let [mut b, _c] = ["b", "c"].map(|name| bus.start(name));
    let _a = bus.start_unread("a", "--stretch 500 --host ./host");
    let sent = json!({"message": "speed", "data": "01f4"});
    assert!(b.find(&sent, Duration::from_secs(90)).is_some());
    assert_eq!(
        bus.start_unread("d", "--stretch 500 --host true").wait(),
        Some(2)
    );
}

#[test]
fn a_live_node_that_has_nothing_to_say_notices_its_hosts_end() {
    let bus = Bus::new(
        Folder::of_example("etcs-stm"),
        &["onboard", "stm_a", "stm_b"],
        "",
    );
    let mut node = bus.folder.command(&bus.arguments("stm_a"));
    let ran = node
        .args(["--host", "sh -c 'sleep 1; exit 3'"])
        .output()
        .unwrap();
    assert_eq!(ran.status.code(), Some(2));
    assert!(
        String::from_utf8(ran.stderr)
            .unwrap()
            .contains("exit status: 3")
    );
}
