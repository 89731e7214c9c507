//! The output files of `ttp sim`, the analyser and the daemon, through the built command. What needs
//! Wireshark, sigrok or a browser is in `.ci/tools`.

mod analyser;
mod files;
#[cfg(unix)]
mod hosts;
#[cfg(unix)]
mod live;
#[cfg(unix)]
mod process;
mod recorders;
#[cfg(unix)]
mod signals;

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

const TTP: &str = env!("CARGO_BIN_EXE_ttp");

/// Four nodes with a slot of 250 us each. `d` sends N-frames.
const FOUR: &str = r#"
protocol = "ttp-c"
round = "1 ms"
node = [{ name = "a" }, { name = "b" }, { name = "c" }, { name = "d", frame = "n" }]
message = [{ name = "speed", sender = "a", bytes = 2 }, { name = "level", sender = "d", bytes = 3 }]
sim.duration = "40 ms"
"#;

fn example(name: &str) -> String {
    format!("{}/../examples/{name}.toml", env!("CARGO_MANIFEST_DIR"))
}

struct Ran {
    status: i32,
    stdout: String,
    stderr: String,
}

impl Ran {
    fn json(&self) -> Value {
        serde_json::from_str(&self.stdout)
            .unwrap_or_else(|error| panic!("{error}: {}", self.stderr))
    }

    #[track_caller]
    fn assert_refused(&self, words: &str) {
        assert_eq!(
            (self.status, self.stdout.as_str()),
            (2, ""),
            "{}",
            self.stderr
        );
        assert!(self.stderr.contains(words), "{}", self.stderr);
    }
}

/// A folder to run in, which holds `cluster.toml`.
struct Folder(TempDir);

impl Folder {
    fn new(cluster: &str) -> Self {
        let folder = Self(TempDir::new().unwrap());
        folder.write("cluster.toml", cluster);
        folder
    }

    fn of_example(name: &str) -> Self {
        Self::new(&fs::read_to_string(example(name)).unwrap())
    }

    fn path(&self) -> &Path {
        self.0.path()
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path().join(name), contents).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path().join(name)).unwrap()
    }

    fn list(&self) -> Vec<String> {
        let entries = fs::read_dir(self.path()).unwrap();
        let mut names =
            Vec::from_iter(entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()));
        names.sort();
        names
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(TTP);
        command.current_dir(self.path()).args(arguments.split(' '));
        command
    }

    fn run(&self, arguments: &str) -> Ran {
        let output = self.command(arguments).output().unwrap();
        Ran {
            status: output.status.code().unwrap(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }
}
