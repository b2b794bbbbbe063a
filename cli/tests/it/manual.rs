//! Runs the commands in the README and the tutorial as a reader would, with mocks for curl and
//! Python.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::{fs, thread};

use crate::QUICKSTART;
use crate::harness::{CommandOutput, Project, Server};

const README: &str = include_str!("../../../README.md");
const TUTORIAL: &str = include_str!("../../../docs/tutorial.md");

/// The language and text of each fenced block.
fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
}

/// As a shell splits a line whose only quotes are single ones.
fn words(line: &str) -> Vec<&str> {
    let parts = line.split('\'').enumerate();
    parts.flat_map(|(nth, part)| if nth % 2 == 1 { vec![part] } else { part.split_whitespace().collect() }).collect()
}

fn curl(server: &Server, line: &str) -> u16 {
    let words = words(line);
    let after = |flag| words.windows(2).find(|pair| pair[0] == flag).map(|pair| pair[1]);
    let origin = format!("http://{}", server.address);
    let path = words.iter().find_map(|word| word.strip_prefix(&origin)).unwrap();
    server.status(&format!("{} {path}", after("-X").unwrap_or("GET")), after("-H").unwrap_or_default())
}

/// The address of a backend that answers 200.
fn start_backend() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            BufReader::new(&stream).lines().map_while(Result::ok).find(String::is_empty);
            stream.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 0\r\nconnection: close\r\n\r\n").unwrap();
        }
    });
    address
}

struct Reader {
    project: Project,
    backend: Option<String>,
    server: Option<Server>,
    /// All that has been printed.
    screen: String,
}

impl Reader {
    /// Puts in this run's addresses, and the key that was printed last.
    fn fill_in(&self, text: &str) -> String {
        let printed = |prefix| self.screen.rsplit(['"', '\'', ' ']).find(|word| word.starts_with(prefix));
        let known = [
            ("KEY_ID", printed("key_")),
            ("KEY", printed("rk_")),
            ("127.0.0.1:3000", self.backend.as_deref()),
            ("127.0.0.1:8080", self.server.as_ref().map(|server| &*server.address)),
        ];
        known.iter().fold(text.to_owned(), |text, (name, value)| text.replace(name, value.unwrap_or(name)))
    }

    fn run(&mut self, line: &str) -> String {
        let line = self.fill_in(line);
        let output = if let Some(arguments) = line.strip_prefix("wicketgate serve ") {
            self.server = None;
            self.server.insert(self.project.serve(arguments)).output()
        } else if let Some(arguments) = line.strip_prefix("wicketgate ") {
            let ran = CommandOutput::from(self.project.command("").args(words(arguments)).output().unwrap());
            // The request that the tutorial explains is denied.
            ran.assert_exit(arguments.starts_with("explain").into(), &[]).out
        } else if line.starts_with("curl ") {
            format!("HTTP/1.1 {}\n", curl(self.server.as_ref().unwrap(), &line))
        } else {
            assert!(line.contains("http.server 3000"), "nothing stands in for {line}");
            self.backend = Some(start_backend());
            String::new()
        };
        self.screen.push_str(&output);
        output
    }
}

#[test]
fn the_tutorial_goes_as_it_says() {
    let mut reader = Reader { project: Project::new(""), backend: None, server: None, screen: String::new() };
    fs::remove_file(reader.project.path("policy.gate")).unwrap();
    for (language, text) in blocks(TUTORIAL) {
        if language == "gate" {
            reader.project.write("policy.gate", text);
            continue;
        }
        assert_eq!(language, "console");
        let mut output = String::new();
        for line in text.lines() {
            match line.strip_prefix("$ ") {
                Some(command) => output = reader.run(command),
                None => assert!(output.contains(&reader.fill_in(line)), "no {line:?} in:\n{output}"),
            }
        }
    }
    assert!(reader.screen.contains("HTTP/1.1 200"));
}

#[test]
fn the_readme_serves_its_policy_and_the_printed_lines_work() {
    let (_, policy) = blocks(README).find(|(language, _)| *language == "gate").unwrap();
    assert!(QUICKSTART.strip_prefix(policy).unwrap().starts_with("\n# What `serve --dev` creates"));
    let command = README.lines().find_map(|line| line.strip_prefix("cargo run -p wicketgate -- serve ")).unwrap();
    let project = Project::new("");
    std::os::unix::fs::symlink(crate::in_repository("policies"), project.path("policies")).unwrap();
    let server = project.serve(command.split('#').next().unwrap());
    let output = server.output();
    let statuses: Vec<_> = output.lines().filter(|it| it.starts_with("curl ")).map(|it| curl(&server, it)).collect();
    assert_eq!(statuses, [200, 403]);
}

#[test]
fn every_command_line_in_the_manual_is_understood() {
    let project = Project::new("");
    let pages = fs::read_dir(crate::in_repository("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = pages.filter(|path| path.extension().is_some_and(|it| it == "md"));
    let pages: Vec<String> = pages.map(|path| fs::read_to_string(path).unwrap()).collect();
    let lines = pages.iter().flat_map(|page| blocks(page)).flat_map(|(_, text)| text.lines());
    let commands = lines.flat_map(|line| line.split(" | ")).filter_map(|it| it.strip_prefix("wicketgate "));
    let mut count = 0;
    for command in commands {
        // clap parses the arguments before `--help`, and then runs nothing.
        let arguments = words(command.split(" > ").next().unwrap());
        CommandOutput::from(project.command("").args(arguments).arg("--help").output().unwrap()).assert_exit(0, &[]);
        count += 1;
    }
    assert!(count >= 5);
    project.run("serve policy.gate --upstreams x --help").assert_exit(2, &[]);
}
