//! Runs the `uts` program as a user would.

use std::io;
use std::process::Command;

use examples::console::grouped;
use examples::testing::{Run, command};
use examples::uts::Tree;

fn uts(flags: &str) -> Command {
    command(env!("CARGO_BIN_EXE_uts"), flags)
}

/// Searches `tree`, checks the counts, and returns what was printed.
fn search(tree: Tree, flags: &str) -> String {
    let text = Run::of(uts(&format!("--tree {tree} {flags}"))).success();
    let published = tree.published();
    assert_eq!(field(&text, "nodes"), grouped(published.nodes), "{flags}");
    assert_eq!(field(&text, "depth"), grouped(published.depth.into()));
    assert_eq!(field(&text, "leaves"), grouped(published.leaves));
    assert_eq!(nodes_per_place(&text).iter().sum::<u64>(), published.nodes);
    text
}

fn field<'a>(text: &'a str, name: &str) -> &'a str {
    let value = text.lines().find_map(|line| line.strip_prefix(name));
    value.expect("the report has the field").trim()
}

fn nodes_per_place(text: &str) -> Vec<u64> {
    text.lines()
        .filter(|line| line.contains('%'))
        .map(|line| line.split_whitespace().nth(2).unwrap())
        .map(|nodes| nodes.replace(',', "").parse().unwrap())
        .collect()
}

#[test]
fn every_protocol_counts_both_trees_and_spreads_the_work() {
    for tree in [Tree::T1, Tree::T3] {
        for protocol in ["default", "spmd", "place0", "optimistic"] {
            let text = search(tree, &format!("--protocol {protocol} --workers 1"));
            let shares = nodes_per_place(&text);
            assert_eq!(shares.len(), 4);
            // The work spreads along the lifelines at once, however late a place gets to it.
            assert!(!shares.contains(&0), "{text}");
            assert_ne!(field(&text, "messages"), "0");
            assert!(!text.contains("redone"), "{text}");
        }
    }
}

#[test]
fn one_place_of_many_workers_sends_nothing() {
    let text = search(Tree::T3, "--places 1 --workers 4");
    assert_eq!(field(&text, "messages"), "0");
}

#[test]
fn the_count_survives_killed_places() {
    for tree in [Tree::T1, Tree::T3] {
        for protocol in ["place0", "optimistic"] {
            let flags = format!("--protocol {protocol} --workers 1 --kill 1 --kill 3");
            let text = search(tree, &flags);
            assert_eq!(text.matches("died:").count(), 2, "{text}");
            for victim in [1, 3] {
                assert!(text.contains(&format!("place {victim} died")), "{text}");
            }
        }
    }
}

#[test]
fn place_0_finishes_alone_when_all_others_die() {
    for protocol in ["place0", "optimistic"] {
        let flags = format!("--protocol {protocol} --places 6 --workers 3 --kill 5,4,3,2,1,1");
        let text = search(Tree::T3, &flags);
        assert_eq!(text.matches("died:").count(), 5, "{text}");
    }
}

#[test]
fn a_victim_dies_even_when_places_outnumber_subtrees() {
    let text = search(Tree::T1, "--protocol optimistic --places 200 --kill 199");
    assert!(text.contains("place 199 died"), "{text}");
}

#[test]
fn bad_flags_name_their_cause() {
    for (flags, cause) in [
        ("--tree T2", "expected one of T1, T1L, T3, T3L"),
        ("--protocol eager", "expected one of default, spmd"),
        ("--places 0", "0 is not in 1..=4096"),
        ("--places 4097", "4097 is not in 1..=4096"),
        ("--places -1", "'-1' for '--places"),
        ("--workers 0", "0 is not in 1..=512"),
        ("--kill 1", "use --protocol place0 or optimistic"),
        ("--kill 1 --protocol spmd", "spmd protocol does not survive"),
        ("--kill 0 --protocol place0", "--kill 0: place 0 holds"),
        ("--kill 4 --protocol place0", "the last place is 3"),
    ] {
        let complaint = Run::of(uts(flags)).failure(2);
        assert!(complaint.contains(cause), "{flags}: {complaint}");
    }
}

#[test]
fn help_lists_every_flag() {
    let help = Run::of(uts("--help")).success();
    for flag in ["--tree", "--places", "--workers", "--protocol", "--kill"] {
        assert!(help.contains(flag), "{help}");
    }
}

#[test]
fn a_closed_pipe_is_no_error() {
    let (reader, writer) = io::pipe().unwrap();
    drop(reader);
    let mut command = uts("");
    command.stdout(writer);
    assert_eq!(Run::of(command).success(), "");
}
