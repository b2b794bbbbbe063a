//! Checks that the relative links in the documentation lead to existing files and headings.

use std::fs;
use std::path::{Path, PathBuf};

use crate::in_repository;

fn is_page(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "md")
}

fn pages() -> Vec<PathBuf> {
    let folders = ["", "docs", "docs/schemes", "editors/vscode"].map(|name| fs::read_dir(in_repository(name)).unwrap());
    folders.into_iter().flatten().map(|entry| entry.unwrap().path()).filter(|path| is_page(path)).collect()
}

/// The text of a page without its fenced code blocks.
fn prose(page: &Path) -> String {
    fs::read_to_string(page).unwrap().split("\n```").step_by(2).collect()
}

fn has_anchor(page: &Path, anchor: &str) -> bool {
    prose(page).lines().filter(|line| line.starts_with('#')).any(|heading| {
        let title = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        title.chars().filter(|it| it.is_alphanumeric() || matches!(it, '-' | '_')).eq(anchor.chars())
    })
}

#[test]
fn every_relative_link_leads_to_a_file_and_its_heading() {
    let (mut count, mut broken) = (0, Vec::new());
    for page in pages() {
        let text = prose(&page);
        let links = text.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0));
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            if !target.exists() || (is_page(&target) && !anchor.is_empty() && !has_anchor(&target, anchor)) {
                broken.push(format!("{}: {link}", page.display()));
            }
            count += 1;
        }
    }
    assert!(count > 0 && broken.is_empty(), "{broken:#?}");
}

#[test]
fn the_readme_lists_every_page() {
    let readme = prose(&in_repository("README.md"));
    for page in pages().iter().filter(|page| page.parent() == Some(&in_repository("docs"))) {
        assert!(readme.contains(&format!("](docs/{}) |", page.file_name().unwrap().display())), "{page:?}");
    }
}
