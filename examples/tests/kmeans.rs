//! Runs the `kmeans` program as a user would, and compares it with a plain serial k-means.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, process, thread};

use examples::kmeans::{Cloud, Point, digest};
use examples::testing::{Run, command, result_line, unheard};

const PROGRAM: &str = env!("CARGO_BIN_EXE_kmeans");

fn kmeans(flags: &str) -> Run {
    Run::of(command(PROGRAM, flags))
}

/// What the program should print. Doubles are exact for numbers as small as these.
fn serial(seed: u64, points: usize, clusters: usize, limit: u32) -> String {
    let point = |i| Cloud { seed }.point(i).map(f64::from);
    let mut centres: Vec<_> = (0..clusters).map(point).collect();
    let mut iterations = 0;
    let inertia = loop {
        let (mut members, mut inertia) = (vec![Vec::new(); clusters], 0.0);
        for p in (0..points).map(point) {
            let (mut best, mut least) = (0, f64::INFINITY);
            for (k, c) in centres.iter().enumerate() {
                let (x, y, z) = (p[0] - c[0], p[1] - c[1], p[2] - c[2]);
                let distance = x * x + y * y + z * z;
                if distance < least {
                    (best, least) = (k, distance);
                }
            }
            members[best].push(p);
            inertia += least;
        }
        let mut moved = centres.clone();
        for (centre, own) in moved.iter_mut().zip(members) {
            let mean = |axis: usize| own.iter().map(|p| p[axis]).sum::<f64>() / own.len() as f64;
            if !own.is_empty() {
                *centre = [0, 1, 2].map(mean).map(f64::round);
            }
        }
        if moved == centres || iterations == limit {
            break inertia;
        }
        (centres, iterations) = (moved, iterations + 1);
    };
    let centres: Vec<Point> = centres.iter().map(|c| c.map(|x| x as u16)).collect();
    let line = |[x, y, z]: &Point| format!("centre {x:5} {y:5} {z:5}\n");
    let (lines, digest) = (
        String::from_iter(centres.iter().map(line)),
        digest(&centres),
    );
    format!("{lines}result iterations={iterations} inertia={inertia} centres={digest}\n")
}

#[test]
fn any_places_and_any_protocol_give_the_serial_result() {
    let expected = serial(7, 10_001, 5, 100);
    assert!(!expected.contains("iterations=100"), "it stops early");
    let runs = ["1", "3", "4 --protocol spmd", "4 --protocol place0"];
    for run in runs.into_iter().chain(["7 --protocol optimistic"]) {
        let flags = format!("--seed 7 --points 10001 --clusters 5 --places {run}");
        assert_eq!(kmeans(&flags).success(), expected, "{flags}");
    }
}

#[test]
fn the_iterations_are_an_upper_bound() {
    for limit in [0, 2] {
        let text = kmeans(&format!("--points 2000 --iterations {limit}")).success();
        assert!(result_line(&text).contains(&format!("iterations={limit} ")));
        assert_eq!(text, serial(1, 2000, 16, limit));
    }
}

#[test]
fn clusters_and_places_may_be_empty() {
    for (points, clusters) in [(1, 1), (3, 8), (5, 2)] {
        let text = kmeans(&format!(
            "--points {points} --clusters {clusters} --places 9"
        ))
        .success();
        assert_eq!(text, serial(1, points, clusters, 100));
    }
}

#[test]
fn deaths_leave_the_result_as_it_is() {
    let expected = serial(1, 10_001, 16, 12);
    for (flags, deaths) in [
        ("--protocol optimistic --kill 2", 1),
        (
            "--protocol place0 --kill 1,2 --kill 3 --kill 1 --save-every 2",
            3,
        ),
    ] {
        let (stdout, stderr) = kmeans(&format!("--points 10001 --iterations 12 {flags}")).outputs();
        assert_eq!(stdout, expected, "{flags}");
        assert_eq!(stderr.matches("killed place").count(), deaths, "{stderr}");
    }
}

/// A folder that does not exist yet.
fn scratch(name: &str) -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("kmeans-{name}-{}", process::id()))
}

fn saving_in(folder: &Path, flags: &str) -> process::Command {
    let mut command = command(PROGRAM, flags);
    command.arg("--checkpoint").arg(folder);
    command
}

#[test]
fn a_run_that_is_killed_resumes_on_other_places() {
    let (folder, flags) = (scratch("killed"), "--points 20000 --iterations 30");
    let mut doomed = saving_in(&folder, &format!("{flags} --save-every 1"));
    let (mut child, start) = (doomed.spawn().unwrap(), Instant::now());
    while !folder.join("async-finish.checkpoint").exists() && start.elapsed().as_secs() < 100 {
        thread::sleep(Duration::from_millis(1));
    }
    child.kill().unwrap();
    child.wait().unwrap();

    let (stdout, stderr) = Run::of(saving_in(&folder, &format!("{flags} --places 3"))).outputs();
    assert_eq!(stdout, kmeans(flags).success());
    assert!(
        stderr.starts_with("resumed from the checkpoint"),
        "{stderr}"
    );
    fs::remove_dir_all(folder).unwrap();
}

#[test]
fn the_checkpoint_of_other_parameters_is_refused() {
    let folder = scratch("other");
    let run = |seed| {
        Run::of(saving_in(
            &folder,
            &format!("--points 500 --save-every 1 --seed {seed}"),
        ))
    };
    assert!(!run(1).outputs().1.contains("resumed"));
    let error = run(2).failure(1);
    assert!(
        error.contains("async-finish.checkpoint is the checkpoint of another job"),
        "{error}"
    );
    fs::remove_dir_all(folder).unwrap();
}

#[test]
fn the_digest_shows_the_least_difference() {
    assert_ne!(digest(&[[1, 2, 3]]), digest(&[[1, 2, 4]]));
    assert_ne!(digest(&[[1; 3], [2; 3]]), digest(&[[2; 3], [1; 3]]));
}

#[test]
fn bad_arguments_are_named() {
    for (flags, status, complaint) in [
        ("--points 0", 2, "'0' for '--points"),
        ("--clusters 0", 2, "'0' for '--clusters"),
        ("--seed -1", 2, "'-1' for '--seed"),
        ("--protocol fast", 2, "'fast' for '--protocol"),
        ("--save-every 0", 2, "'0' for '--save-every"),
        ("--kill 1", 1, "--kill 1: the default protocol does not"),
        ("--kill 0 --protocol place0", 1, "--kill 0: place 0 holds"),
        (
            "--kill 4 --protocol place0",
            1,
            "--kill 4: the last place is 3",
        ),
        ("--checkpoint Cargo.toml", 1, "Cargo.toml cannot be used"),
        ("--places 0", 1, "places is 0, but must be from 1"),
    ] {
        let error = kmeans(flags).failure(status);
        assert!(error.contains(complaint), "{error}");
    }
}

#[test]
fn a_closed_stdout_is_no_error() {
    Run::of(unheard(PROGRAM, "--points 100")).success();
}
