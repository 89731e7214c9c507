//! `ttp new`.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use ttp_sim::Protocol;

use crate::arguments::{self, ProtocolParser};
use crate::console;
use crate::outcome::{Failure, Outcome, Verdict, conclude};

/// Make a small project: a cluster file, hosts, a simulation test and a campaign
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ttp new tank --protocol ttp-a && cd tank && cargo test")]
pub(crate) struct Arguments {
    /// The project's directory. No file in it is overwritten
    #[arg(value_name = "DIR", value_parser = arguments::directory())]
    directory: PathBuf,
    /// Its bus
    #[arg(long, value_name = "P", default_value = "ttp-c", value_parser = ProtocolParser)]
    protocol: Protocol,
    /// Where the crates are: a checkout, or the URL of a git repository [default: the checkout that this command was built from]
    #[arg(long, value_name = "PATH_OR_GIT_URL")]
    source: Option<String>,
}

macro_rules! template {
    ($name:literal) => {
        include_str!(concat!("../templates/", $name))
    };
}

/// What differs from protocol to protocol.
struct Template {
    /// The crate that the hosts need, and the features that its generated code needs.
    library: (&'static str, &'static str),
    /// The crate that compiles the cluster, and its function.
    compiler: (&'static str, &'static str),
    cluster: &'static str,
    hosts: &'static str,
    system: &'static str,
}

fn template(protocol: Protocol) -> Template {
    let ttp = |library, cluster| Template {
        library: (library, ""),
        compiler: ("ttp-medl", "ttp_medl::build"),
        cluster,
        hosts: template!("ttp/hosts.rs"),
        system: template!("ttp/system.rs"),
    };
    match protocol {
        Protocol::TtpC => ttp("ttp-c", template!("ttp/ttp-c.toml")),
        Protocol::TtpA => ttp("ttp-a", template!("ttp/ttp-a.toml")),
        _ => Template {
            library: ("safe-time-layer", ", features = [\"stack\"]"),
            compiler: ("safe-time-layer", "safe_time_layer::compile::build"),
            cluster: template!("safe-time/cluster.toml"),
            hosts: template!("safe-time/hosts.rs"),
            system: template!("safe-time/system.rs"),
        },
    }
}

enum Source {
    Checkout(PathBuf),
    Git(String),
}

impl Source {
    fn find(given: Option<&str>) -> Result<Self, Failure> {
        let path = Path::new(given.unwrap_or(concat!(env!("CARGO_MANIFEST_DIR"), "/..")));
        match (given, path.canonicalize()) {
            (_, Ok(path)) if path.join("ttp-sim").join("Cargo.toml").is_file() => {
                Ok(Self::Checkout(path))
            }
            (Some(url), _) if url.contains("://") => Ok(Self::Git(url.to_owned())),
            (Some(other), _) => Err(Failure::input(format!(
                "`{other}` is no checkout of these crates, as it has no ttp-sim/Cargo.toml, and no URL such as https://host/ttp.git or ssh://git@host/ttp.git"
            ))),
            (None, _) => Err(Failure::input(
                "the checkout that this command was built from is gone: name one, or its git URL, with --source",
            )),
        }
    }

    /// Its entry in the manifest, up to the closing brace.
    fn dependency(&self, name: &str) -> String {
        let (key, place) = match self {
            Self::Checkout(path) => ("path", path.join(name).display().to_string()),
            Self::Git(url) => ("git", url.clone()),
        };
        // Cargo cannot use the form in which Windows gives a whole path.
        let place = toml::Value::from(place.strip_prefix(r"\\?\").unwrap_or(&place));
        format!("{name} = {{ {key} = {place}")
    }
}

/// The directory's name in the letters that cargo takes. The library has a fixed name.
fn package_name(directory: &Path) -> String {
    let whole = std::path::absolute(directory).unwrap_or_default();
    let name = whole
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase();
    let words = name
        .split(|c: char| !c.is_ascii_alphanumeric())
        .filter(|word| !word.is_empty());
    let mut words = Vec::from_iter(words);
    if words
        .first()
        .is_none_or(|word| word.starts_with(|c: char| c.is_ascii_digit()))
    {
        words.insert(0, "my");
    }
    // So it is never that of a dependency.
    words.join("-") + "-hosts"
}

pub(crate) fn run(arguments: &Arguments) -> Outcome {
    let (directory, template) = (&arguments.directory, template(arguments.protocol));
    let source = Source::find(arguments.source.as_deref())?;
    let manifest = format!(
        template!("manifest"),
        name = package_name(directory),
        library = source.dependency(template.library.0) + template.library.1,
        compiler = source.dependency(template.compiler.0),
        simulator = source.dependency("ttp-sim"),
    );
    let files = [
        ("Cargo.toml", manifest),
        (".gitignore", "/target\n".to_owned()),
        (
            "build.rs",
            format!(template!("build"), build = template.compiler.1),
        ),
        ("cluster.toml", template.cluster.to_owned()),
        ("src/lib.rs", template!("lib.rs").to_owned()),
        (
            "src/hosts.rs",
            template
                .hosts
                .replace("ttp_c", &template.library.0.replace('-', "_")),
        ),
        (
            "tests/system.rs",
            [template.system, template!("tests.rs")].join("\n"),
        ),
    ]
    .map(|(name, text)| (directory.join(name), text));
    // A link that leads nowhere is in the way too.
    if let Some((path, _)) = files
        .iter()
        .find(|(path, _)| path.symlink_metadata().is_ok())
    {
        return Err(Failure::input(format!(
            "{} exists, so nothing was written",
            path.display()
        )));
    }
    let failed = |path: &Path, error: io::Error| {
        Failure::input(format!("cannot write {}: {error}", path.display()))
    };
    for folder in ["src", "tests"].map(|name| directory.join(name)) {
        fs::create_dir_all(&folder).map_err(|error| failed(&folder, error))?;
    }
    for (path, text) in &files {
        (File::create_new(path).and_then(|mut file| file.write_all(text.as_bytes())))
            .map_err(|error| failed(path, error))?;
    }
    let mut out = console::stdout();
    let printed = (files
        .iter()
        .try_for_each(|(path, _)| writeln!(out, "{}", path.display())))
    .and_then(|()| {
        writeln!(
            out,
            "\nIn {}, run `cargo test`, and read src/hosts.rs.",
            directory.display()
        )
    });
    conclude(printed, Verdict::Clean)
}
