//! Runs the `wicketgate` binary for these tests, in a temporary folder and with an empty
//! environment.

use std::fs::{self, File};
use std::io::{Seek, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::{NamedTempFile, TempDir};

use crate::client::{Client, Reply};

pub(crate) const TIMEOUT: Duration = Duration::from_secs(60);

/// A temporary folder with a policy, in which commands run.
pub(crate) struct Project {
    folder: TempDir,
    pub environment: Vec<(&'static str, String)>,
}

#[derive(Debug)]
pub(crate) struct CommandOutput {
    pub status: i32,
    pub out: String,
    pub err: String,
}

impl Project {
    /// A folder with this text as `policy.gate`.
    pub(crate) fn new(policy: &str) -> Self {
        let project = Self { folder: TempDir::new().unwrap(), environment: Vec::new() };
        project.write("policy.gate", policy);
        project
    }

    pub(crate) fn with(mut self, (name, value): (&'static str, &str)) -> Self {
        self.environment.push((name, value.to_owned()));
        self
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub(crate) fn mode(&self, name: &str) -> u32 {
        fs::metadata(self.path(name)).unwrap().permissions().mode() & 0o777
    }

    /// A credential that the `--dev` sandbox exported.
    pub(crate) fn exported(&self, name: &str) -> String {
        let exports: Value = serde_json::from_str(&self.read(".wicketgate/sandbox.json")).unwrap();
        exports[name].as_str().unwrap().to_owned()
    }

    /// `line` is split at spaces.
    pub(crate) fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_wicketgate"));
        command.args(line.split_whitespace()).current_dir(&self.folder).stdin(Stdio::null());
        command.env_clear().envs(self.environment.iter().cloned());
        command
    }

    pub(crate) fn run(&self, line: &str) -> CommandOutput {
        self.run_with_input(line, "")
    }

    pub(crate) fn run_with_input(&self, line: &str, input: &str) -> CommandOutput {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(input.as_bytes()).and_then(|()| file.rewind()).unwrap();
        self.command(line).stdin(file).output().unwrap().into()
    }

    /// Starts `serve` with these arguments on a free port, and waits until it listens.
    pub(crate) fn serve(&self, arguments: &str) -> Server {
        let mut server = self.launch(arguments);
        server.await_listening();
        server
    }

    /// Like [`serve`](Self::serve), after the shell's `ulimit` with these options.
    pub(crate) fn serve_under_ulimit(&self, options: &str, arguments: &str) -> Server {
        let (log, mut shell) = (NamedTempFile::new().unwrap(), Command::new("/bin/sh"));
        let sink = || File::options().append(true).open(&log).unwrap();
        let script = format!(r#"ulimit {options} && exec "$0" serve {arguments} --listen 127.0.0.1:0 --threads 2"#);
        shell.args(["-c", &script, env!("CARGO_BIN_EXE_wicketgate")]).current_dir(&self.folder).env_clear();
        let child = shell.stdin(Stdio::null()).stdout(sink()).stderr(sink()).spawn().unwrap();
        let mut server = Server { child, log, address: String::new() };
        server.await_listening();
        server
    }

    pub(crate) fn launch(&self, arguments: &str) -> Server {
        let log = NamedTempFile::new().unwrap();
        let sink = || File::options().append(true).open(&log).unwrap();
        let mut command = self.command(&format!("serve {arguments} --listen 127.0.0.1:0 --threads 2"));
        Server { child: command.stdout(sink()).stderr(sink()).spawn().unwrap(), log, address: String::new() }
    }
}

impl From<Output> for CommandOutput {
    fn from(Output { status, stdout, stderr }: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { status: status.code().unwrap(), out: text(stdout), err: text(stderr) }
    }
}

impl CommandOutput {
    /// Asserts the exit status, and that each phrase was printed.
    #[track_caller]
    pub(crate) fn assert_exit(self, status: i32, phrases: &[&str]) -> Self {
        assert_eq!(self.status, status, "{self:#?}");
        for phrase in phrases {
            assert!(self.out.contains(phrase) || self.err.contains(phrase), "no {phrase:?} in {self:#?}");
        }
        self
    }

    #[track_caller]
    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap_or_else(|_| panic!("no JSON in {self:#?}"))
    }

    #[track_caller]
    pub(crate) fn text(&self, field: &str) -> String {
        self.json()[field].as_str().unwrap().to_owned()
    }
}

/// A running `wicketgate serve`. Dropping this value kills the process with SIGKILL.
pub(crate) struct Server {
    child: Child,
    log: NamedTempFile,
    pub address: String,
}

impl Server {
    pub(crate) fn await_listening(&mut self) {
        self.await_output("Listening on ", 1);
        self.address = self.address_after("Listening on ");
    }

    fn address_after(&self, words: &str) -> String {
        let output = self.output();
        output.lines().find(|line| line.starts_with(words)).unwrap().split_once("://").unwrap().1.to_owned()
    }

    /// A request to the listener of `--private-listen`.
    pub(crate) fn send_to_admin(&self, request: &str) -> Reply {
        self.admin_client().send(request, "", "").unwrap()
    }

    pub(crate) fn admin_client(&self) -> Client {
        Client::connect(&self.address_after("Health, ")).unwrap()
    }

    pub(crate) fn output(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    #[track_caller]
    pub(crate) fn await_output(&mut self, phrase: &str, times: usize) {
        let started = Instant::now();
        loop {
            let is_running = self.child.try_wait().unwrap().is_none();
            let output = self.output();
            if output.matches(phrase).count() >= times && output.ends_with('\n') {
                return;
            }
            assert!(is_running && started.elapsed() < TIMEOUT, "no {phrase:?} in:\n{output}");
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    pub(crate) fn client(&self) -> Client {
        Client::connect(&self.address).unwrap()
    }

    pub(crate) fn send(&self, request: &str, header: &str, body: &str) -> Reply {
        self.client().send(request, header, body).unwrap()
    }

    pub(crate) fn status(&self, request: &str, header: &str) -> u16 {
        self.send(request, header, "").status
    }

    pub(crate) fn signal(&self, name: &str) {
        let line = format!("kill -{name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &line]).status().unwrap().success());
    }

    pub(crate) fn wait(&mut self) -> Option<i32> {
        self.child.wait().unwrap().code()
    }

    #[cfg(target_os = "linux")]
    pub(crate) fn resident_kib(&self) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let line = status.lines().find(|line| line.starts_with("RssAnon:")).unwrap();
        line.split_whitespace().nth(1).unwrap().parse().unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
