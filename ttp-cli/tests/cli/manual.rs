//! The manual says only what is so. Its Rust code is tested by the crate in `docs/`.

use std::collections::HashSet;

use crate::*;

fn pages() -> Vec<(PathBuf, String)> {
    let paths = files(&repository().join("docs"), "md")
        .into_iter()
        .chain([repository().join("README.md")]);
    paths
        .map(|path| {
            (
                path.clone(),
                std::fs::read_to_string(path).unwrap().replace("\r\n", "\n"),
            )
        })
        .collect()
}

fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    page.split("```")
        .skip(1)
        .step_by(2)
        .filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

/// Splits at spaces outside quotes, up to a comment.
fn words(line: &str) -> Vec<String> {
    let line = line.split(" # ").next().unwrap().replace("\\\n", " ");
    let parts = line.split(['\'', '"']).enumerate();
    parts
        .flat_map(|(index, part)| {
            if index % 2 == 1 {
                vec![part]
            } else {
                part.split_whitespace().collect()
            }
        })
        .map(str::to_owned)
        .collect()
}

/// Each `$ ttp` line succeeds, unless its comment gives another exit status, and prints the lines
/// that follow it, apart from `...`.
#[test]
fn the_commands_run_and_print_what_is_shown() {
    let mut count = 0;
    // `.ci/tutorial.py` runs the tutorial's, which build a project.
    for (path, page) in pages()
        .into_iter()
        .filter(|(path, _)| !path.ends_with("tutorial.md"))
    {
        let directory = tempfile::tempdir().unwrap();
        std::fs::create_dir(directory.path().join("examples")).unwrap();
        let examples = ["toml", "dbc"].map(|kind| files(&repository().join("examples"), kind));
        for example in examples.concat() {
            std::fs::copy(
                &example,
                directory
                    .path()
                    .join("examples")
                    .join(example.file_name().unwrap()),
            )
            .unwrap();
        }
        let sessions: String = blocks(&page, "console")
            .map(|block| format!("\n{}", block.replace("\\\n", " ")))
            .collect();
        for entry in sessions
            .split("\n$ ")
            .filter_map(|entry| entry.strip_prefix("ttp "))
        {
            let (line, shown) = entry.split_once('\n').unwrap_or((entry, ""));
            let run = finish(command().current_dir(&directory).args(words(line)));
            let status = line
                .split_once("exit status ")
                .map_or(0, |(_, status)| status.parse().unwrap());
            assert_eq!(
                run.status,
                status,
                "{}: ttp {line}\n{}",
                path.display(),
                run.err
            );
            let printed = run.out + &run.err;
            for shown in shown.lines().map(str::trim).filter(|shown| *shown != "...") {
                assert!(
                    printed.contains(shown),
                    "{}: ttp {line} does not print `{shown}`:\n{printed}",
                    path.display()
                );
            }
            count += 1;
        }
    }
    assert!(count >= 10);
}

#[test]
fn the_cluster_files_compile() {
    let pages = pages();
    let clusters: Vec<&str> = pages
        .iter()
        .flat_map(|(_, page)| blocks(page, "toml"))
        .filter(|text| text.contains("protocol = "))
        .collect();
    assert!(!clusters.is_empty());
    for text in clusters {
        ttp_sim::load(&ttp_sim::ClusterFile::parse("manual", text).unwrap()).unwrap();
    }
}

#[test]
fn the_links_lead_to_files() {
    for (path, page) in pages() {
        for link in page
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split([')', '#']).next())
        {
            assert!(
                link.is_empty() || link.contains("://") || path.with_file_name(link).exists(),
                "{}: {link}",
                path.display()
            );
        }
    }
}

#[test]
fn every_test_that_a_conformance_table_names_exists() {
    let sources: Vec<String> = files(&repository(), "rs")
        .iter()
        .map(|path| std::fs::read_to_string(path).unwrap())
        .collect();
    let after_attribute = sources
        .iter()
        .flat_map(|source| source.split("#[test]").skip(1));
    let tests: HashSet<&str> = after_attribute
        .filter_map(|rest| rest.split_once("fn ")?.1.split('(').next())
        .collect();
    let mut count = 0;
    for (path, page) in pages()
        .iter()
        .filter(|(path, _)| path.to_string_lossy().contains("conformance"))
    {
        let mut in_test_table = false;
        for line in page.lines() {
            let last_cell = line
                .strip_suffix('|')
                .and_then(|row| row.rsplit('|').next());
            in_test_table =
                last_cell.is_some_and(|cell| in_test_table || cell.trim().starts_with("Test"));
            for name in last_cell
                .filter(|_| in_test_table)
                .into_iter()
                .flat_map(|cell| cell.split('`').skip(1).step_by(2))
            {
                assert!(
                    tests.contains(name),
                    "{}: there is no test `{name}`",
                    path.display()
                );
                count += 1;
            }
        }
    }
    assert!(count > 200, "only {count} tests are named");
}
