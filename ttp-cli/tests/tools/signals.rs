//! Interrupted runs lose nothing.

use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::Value;

use crate::{FOUR, Folder};

/// Sends the `signal` once the command has worked for a while, and returns its status and its JSON.
fn interrupt(folder: &Folder, arguments: &str, signal: &str) -> (Option<i32>, Value) {
    let mut command = folder.command(arguments);
    let child = command
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    std::thread::sleep(Duration::from_secs(3));
    let kill = format!("kill -s {signal} {}", child.id());
    assert!(
        Command::new("sh")
            .args(["-c", &kill])
            .status()
            .unwrap()
            .success()
    );
    let output = child.wait_with_output().unwrap();
    (
        output.status.code(),
        serde_json::from_slice(&output.stdout).unwrap(),
    )
}

#[test]
fn an_interrupted_run_keeps_the_earlier_file_and_gives_its_results() {
    let folder = Folder::new(&FOUR.replace("40 ms", "3600 s"));
    folder.write("old", "precious");
    let (status, report) = interrupt(
        &folder,
        "sim cluster.toml --json --report old --pcap new",
        "INT",
    );
    assert_eq!((status, &report["interrupted"]), (Some(130), &true.into()));
    let rounds = report["duration_ns"].as_u64().unwrap() / 1_000_000;
    assert!(
        report["messages"][0]["sent"]
            .as_u64()
            .unwrap()
            .abs_diff(rounds)
            < 10
    );
    assert_eq!(
        (folder.read("old"), folder.list().len()),
        (b"precious".to_vec(), 3)
    );
    assert_eq!(
        folder
            .run("decode new --cluster cluster.toml --brief")
            .status,
        0
    );
}

#[test]
fn an_interrupted_campaign_saves_its_failures() {
    let folder = Folder::new(FOUR);
    let (status, summary) = interrupt(
        &folder,
        "campaign cluster.toml --runs 1000000 --beyond --json",
        "TERM",
    );
    assert_eq!((status, &summary["interrupted"]), (Some(1), &true.into()));
    let replay = format!("sim {}", summary["cases"][0]["file"].as_str().unwrap());
    assert_eq!(folder.run(&replay).status, 1);
}
