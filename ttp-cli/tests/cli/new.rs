//! `ttp new`. The tutorial's check builds and tests its projects.

use std::fs;

use crate::*;

#[test]
fn each_project_has_a_sound_cluster_and_a_manifest_that_keeps_text_as_text() {
    let directory = tempfile::tempdir().unwrap();
    let url = "https://example.invalid/a\"b'\\.git";
    for protocol in ["ttp-c", "ttp-a", "safe-time"] {
        let name = format!("2 Kabine {protocol}");
        let run = ttp_in(
            directory.path(),
            &["new", &name, "--protocol", protocol, "--source", url],
        );
        assert_eq!(run.status, 0, "{}", run.err);
        let project = directory.path().join(name);
        let check = ttp_in(&project, &["check", "cluster.toml"]);
        assert_eq!((check.status, check.err.as_str()), (0, ""));
        let manifest: toml::Table = fs::read_to_string(project.join("Cargo.toml"))
            .unwrap()
            .parse()
            .unwrap();
        assert_eq!(
            manifest["package"]["name"].as_str().unwrap(),
            format!("my-2-kabine-{protocol}-hosts")
        );
        assert_eq!(
            manifest["dev-dependencies"]["ttp-sim"]["git"].as_str(),
            Some(url)
        );
    }
}

#[test]
fn nothing_is_written_where_a_file_is_in_the_way_or_the_source_is_wrong() {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("cluster.toml"), "mine").unwrap();
    for (arguments, words) in [
        (
            &["new", "."][..],
            "cluster.toml exists, so nothing was written",
        ),
        (
            &["new", "fresh", "--source", "."],
            "is no checkout of these crates",
        ),
    ] {
        let run = ttp_in(directory.path(), arguments);
        assert!(run.status == 2 && run.err.contains(words), "{}", run.err);
    }
    assert_eq!(fs::read_dir(&directory).unwrap().count(), 1);
    assert_eq!(
        fs::read(directory.path().join("cluster.toml")).unwrap(),
        b"mine"
    );
}
