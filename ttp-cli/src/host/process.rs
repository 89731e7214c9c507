//! A host's process. No shell sees its command.

use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use super::Host;

/// How long a process has to end by itself, once its input has ended.
const GRACE: Duration = Duration::from_secs(1);

/// A program and its arguments.
#[derive(Clone, Debug)]
pub(crate) struct Words(Vec<String>);

impl Words {
    /// Splits at spaces, with quotes and backslashes as in a POSIX shell.
    pub(crate) fn parse(text: &str) -> Result<Self, &'static str> {
        match shlex::split(text) {
            Some(words) if words.is_empty() => Err("the command is empty"),
            Some(words) => Ok(Self(words)),
            None => Err("the command has an open quote, or ends in a backslash"),
        }
    }

    /// The process shares this one's standard error.
    pub(crate) fn start(&self) -> Result<(Host, Process), String> {
        let mut command = Command::new(&self.0[0]);
        command
            .args(&self.0[1..])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        #[cfg(target_os = "linux")]
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        let mut child =
            (command.spawn()).map_err(|error| format!("cannot start `{}`: {error}", self.0[0]))?;
        let (input, output) =
            (child.stdout.take().zip(child.stdin.take())).expect("both are piped");
        Ok((Host::start(input, output), Process(child)))
    }
}

/// It is killed when it is dropped, unless it ends within a second. On Linux, so are the processes
/// that it has started, as a wrapper script does.
pub(crate) struct Process(Child);

impl Process {
    fn wait(&mut self) -> Option<ExitStatus> {
        let start = Instant::now();
        loop {
            match self.0.try_wait() {
                Ok(None) if start.elapsed() < GRACE => std::thread::sleep(Duration::from_millis(2)),
                status => return status.ok().flatten(),
            }
        }
    }

    /// Why its output has ended.
    pub(crate) fn ending(&mut self) -> String {
        match self.wait() {
            Some(status) => format!("it has ended ({status})"),
            None => "it has closed its standard input or output".to_owned(),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.wait().is_none() {
            #[cfg(target_os = "linux")]
            let _ = nix::sys::signal::killpg(
                nix::unistd::Pid::from_raw(self.0.id().cast_signed()),
                nix::sys::signal::SIGKILL,
            );
            _ = self.0.kill();
            _ = self.0.wait();
        }
    }
}
