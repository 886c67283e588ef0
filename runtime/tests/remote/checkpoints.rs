//! Checkpoints on disk: resuming from them, and all that can be wrong with one.

#![cfg_attr(not(unix), allow(unused_imports, reason = "some tests need Unix"))]

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::{fs, iter};

use async_finish::CheckpointFault::{
    self, Corrupt, CutShort, InUse, Io, Newer, NotACheckpoint, OtherJob,
};
use async_finish::{Iterate, IterateError, Iterative, Protocol, iterate, remote};
use serde::{Deserialize, Serialize};

use crate::common::*;
use crate::iterate::{Chaos, Scratch, end};

const CHECKPOINT: &str = "async-finish.checkpoint";
const DRAFT: &str = "async-finish.checkpoint.partial";
const LOCK: &str = "async-finish.lock";

/// `Halving::START` after two steps, in each version of the format. Never change or remove one.
const VERSIONS: [&[u8]; 1] = [include_bytes!("fixtures/version-1.checkpoint")];
const LATEST: &[u8] = VERSIONS[VERSIONS.len() - 1];

/// The job of the fixtures, which must stay as it is.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Halving {
    steps_left: usize,
    total: f64,
}

impl Halving {
    const START: Self = Self {
        steps_left: 3,
        total: 0.0,
    };
}

#[remote]
impl Iterative for Halving {
    const NAME: &str = "halving";
    type Block = Vec<f64>;
    type Summary = f64;

    fn blocks(&self) -> usize {
        2
    }

    fn make_block(&self, index: usize) -> Vec<f64> {
        vec![1.0 + index as f64, -3.0]
    }

    fn step(&self, _: usize, block: &mut Vec<f64>) -> f64 {
        block.iter_mut().for_each(|value| *value /= 2.0);
        block.iter().sum()
    }

    fn combine(left: f64, right: f64) -> f64 {
        left + right
    }

    fn advance(&mut self, sum: f64) -> ControlFlow<()> {
        (self.steps_left, self.total) = (self.steps_left - 1, self.total + sum);
        match self.steps_left {
            0 => ControlFlow::Break(()),
            _ => ControlFlow::Continue(()),
        }
    }
}

fn halving<'a>(folder: &Path) -> Iterate<'a, Halving> {
    iterate(Halving::START).checkpoint(folder).save_every(1)
}

fn names(folder: &Path) -> Vec<String> {
    let name = |entry: fs::DirEntry| entry.file_name().into_string().unwrap();
    let mut names = Vec::from_iter(fs::read_dir(folder).unwrap().flatten().map(name));
    names.sort();
    names
}

fn plant(folder: &Path, bytes: &[u8]) -> PathBuf {
    fs::create_dir_all(folder).unwrap();
    fs::write(folder.join(CHECKPOINT), bytes).unwrap();
    folder.join(CHECKPOINT)
}

/// The fault with which `job` must refuse `path` before its first step, and the error's text.
#[track_caller]
fn refusal<J: Iterative>(job: Iterate<'_, J>, path: &Path) -> (CheckpointFault, String) {
    let outcome = job.before_step(|_| panic!("it has begun")).run();
    let error = outcome.err().expect("it fails");
    let text = error.to_string();
    assert_mentions(&text, &[path.to_str().unwrap()]);
    match error {
        IterateError::Checkpoint {
            path: named, fault, ..
        } if named == path => (fault, text),
        other => panic!("{other:?}"),
    }
}

/// As `refusal`, for a checkpoint with these bytes, which must stay as it is.
#[track_caller]
fn refusal_of(bytes: &[u8], folder: &Path) -> (CheckpointFault, String) {
    let file = plant(folder, bytes);
    let refusal = refusal(halving(folder), &file);
    assert_eq!(fs::read(file).unwrap(), bytes);
    refusal
}

/// A file of these fields, each with its check, as `docs/checkpoints.md` has it.
fn assemble(fields: &[Vec<u8>]) -> Vec<u8> {
    let check = |count| crc32fast::hash(&fields[..count].concat()).to_le_bytes();
    let checked = iter::zip(fields, 1..).map(|(field, count)| [field, &check(count)[..]].concat());
    checked.flatten().collect()
}

/// The fields of a checkpoint of `Halving::START`, with another state and other blocks.
fn fields(state: &[u8], blocks: &[&[u8]]) -> Vec<Vec<u8>> {
    let number = |number: usize| (number as u64).to_le_bytes().to_vec();
    let record = |bytes: &[u8]| vec![number(bytes.len()), bytes.to_vec()];
    let header = [
        vec![b"AFCKPT\r\n\x01\0\0\0".to_vec()],
        record(b"halving"),
        record(&[3, 0, 0, 0, 0, 0, 0, 0, 0]),
        vec![number(blocks.len()), number(2)],
        record(state),
    ];
    let blocks = blocks.iter().map(|block| record(block));
    header.into_iter().chain(blocks).flatten().collect()
}

#[test]
fn a_file_of_every_version_resumes() {
    run(pool(3, 1), |_| {
        for bytes in VERSIONS {
            let folder = Scratch::new();
            plant(&folder.0, bytes);
            let (end, blocks) = halving(&folder.0).gather().unwrap();
            assert_eq!((end.resumed_from, end.steps), (Some(2), 3));
            assert_eq!(end.state.total, -2.625);
            assert_eq!(blocks, [[0.125, -0.375], [0.25, -0.375]]);
        }
    });
}

#[test]
fn the_latest_version_is_written_to_the_byte_and_other_files_are_left_alone() {
    run_under(&ALL, pool(3, 1), |_, _| {
        let folder = Scratch::new();
        fs::create_dir(&folder.0).unwrap();
        fs::write(folder.0.join("notes"), "mine").unwrap();
        fs::write(folder.0.join(DRAFT), "what a killed job left").unwrap();
        let end = halving(&folder.0).run().unwrap();
        assert_eq!((end.resumed_from, end.saves), (None, 2));
        assert_eq!(fs::read(folder.0.join(CHECKPOINT)).unwrap(), LATEST);
        assert_eq!(names(&folder.0), [CHECKPOINT, LOCK, "notes"]);
        assert_eq!(fs::read(folder.0.join("notes")).unwrap(), b"mine");
    });
}

#[test]
fn the_default_interval_comes_to_save() {
    run(pool(2, 1), |_| {
        let folder = Scratch::new();
        let job = || iterate(Chaos::new(2, 1, u64::MAX)).checkpoint(&folder.0);
        let stop_after = |saves| {
            job().before_step(move |now| {
                if now.saves == saves {
                    std::panic::resume_unwind(Box::new(now.steps));
                }
            })
        };
        let saved: u64 = payload_of(|| stop_after(1).run());
        assert_eq!(payload_of::<u64, _>(|| stop_after(0).run()), saved);
    });
}

#[test]
fn a_file_that_is_cut_anywhere_or_goes_on_is_refused() {
    run(pool(2, 1), |_| {
        let folder = Scratch::new();
        for length in 0..LATEST.len() {
            let (fault, text) = refusal_of(&LATEST[..length], &folder.0);
            assert!(
                matches!(fault, CutShort) && text.contains("cut short"),
                "{length}: {text}"
            );
        }
        let (fault, _) = refusal_of(&[LATEST, &[0]].concat(), &folder.0);
        assert!(matches!(fault, Corrupt));
    });
}

#[test]
fn a_flipped_bit_in_any_byte_is_refused() {
    run(pool(2, 1), |_| {
        let folder = Scratch::new();
        for index in 0..LATEST.len() {
            let mut bytes = LATEST.to_vec();
            bytes[index] ^= 1 << (index % 8);
            match refusal_of(&bytes, &folder.0) {
                (NotACheckpoint, _) if index < 8 => {}
                (Corrupt, _) if index >= 8 => {}
                (_, text) => panic!("{index}: {text}"),
            }
        }
    });
}

#[test]
fn a_newer_version_is_refused() {
    run(pool(2, 1), |_| {
        let next = VERSIONS.len() as u32 + 1;
        let bytes = assemble(&[[&LATEST[..8], &next.to_le_bytes()].concat(), vec![7; 50]]);
        let (fault, text) = refusal_of(&bytes, &Scratch::new().0);
        assert!(matches!(fault, Newer { version, .. } if version == next));
        assert_mentions(&text, &[&format!("version {next}"), "newer async-finish"]);
    });
}

#[test]
fn the_file_of_another_job_is_refused() {
    run(pool(2, 1), |_| {
        let folder = Scratch::new();
        let (file, folder) = (plant(&folder.0, LATEST), &folder.0);
        let check = |(fault, text): (_, String), difference| {
            assert!(matches!(fault, OtherJob { .. }), "{text}");
            assert_mentions(&text, &["another job", difference]);
        };
        let chaos = iterate(Chaos::new(2, 1, 3)).checkpoint(folder);
        check(refusal(chaos, &file), r#""halving", not "chaos""#);
        let longer = iterate(Halving {
            steps_left: 4,
            ..Halving::START
        });
        check(
            refusal(longer.checkpoint(folder), &file),
            "other parameters",
        );
        assert_eq!(fs::read(file).unwrap(), LATEST);

        let refuse = |state, blocks| refusal_of(&assemble(&fields(state, blocks)), folder);
        let (state, empty) = (&[1; 9], &[0][..]);
        let (three, odd, fine) = ([empty; 3], [empty, &[0, 0]], [empty; 2]);
        check(refuse(state, &three), "3 blocks, not 2");
        check(refuse(state, &odd), "Vec<f64>` would not decode");
        check(refuse(&[0xff; 9], &fine), "Halving` would not decode");
    });
}

#[test]
fn a_bad_folder_is_found_before_the_first_step() {
    run(pool(2, 1), |_| {
        let folder = Scratch::new();
        let file = plant(&folder.0, LATEST);
        for path in [file.clone(), file.join("below")] {
            assert!(matches!(refusal(halving(&path), &path), (Io(_), _)));
        }
        for (name, is_draft) in [(DRAFT, true), (CHECKPOINT, false)] {
            let inner = folder.0.join(is_draft.to_string());
            fs::create_dir_all(inner.join(name)).unwrap();
            let (fault, text) = refusal(halving(&inner), &inner.join(name));
            assert!(
                matches!((fault, is_draft), (Io(_), true) | (NotACheckpoint, false)),
                "{text}"
            );
        }
    });
}

#[cfg(unix)]
#[test]
fn a_folder_has_one_job_at_a_time() {
    run(pool(2, 1), |_| {
        let Scratch(folder) = &Scratch::new();
        let intrude = |_: &_| assert!(matches!(refusal(halving(folder), folder), (InUse, _)));
        assert_eq!(halving(folder).before_step(intrude).run().unwrap().steps, 3);
        assert_eq!(halving(folder).run().unwrap().resumed_from, Some(2));
    });
}

#[cfg(unix)]
#[test]
fn a_full_disk_leaves_the_previous_checkpoint() {
    fn limit_files_to(bytes: libc::rlim_t) {
        let limit = libc::rlimit {
            rlim_cur: bytes,
            rlim_max: 1 << 30,
        };
        // SAFETY: `limit` is valid for the call.
        assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_FSIZE, &limit) }, 0);
    }

    process::isolated(|| {
        // SAFETY: ignoring a signal installs no handler.
        unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
        let (Scratch(folder), chaos) = (&Scratch::new(), Chaos::new(4, 2000, 5));
        let job = || iterate(chaos.clone()).checkpoint(folder).save_every(2);
        // In the header, in a block, and in the last bytes, which wait in a buffer.
        for room in [|_| 0, |size| size / 2, |size| size - 1] {
            let mut previous = Vec::new();
            let filling = job().before_step(|now| {
                if now.steps == 3 {
                    previous = fs::read(folder.join(CHECKPOINT)).unwrap();
                    limit_files_to(room(previous.len() as libc::rlim_t));
                }
            });
            let error = filling.run().unwrap_err();
            limit_files_to(1 << 30);
            let draft = folder.join(DRAFT);
            assert_mentions(&error.to_string(), &[draft.to_str().unwrap(), "too large"]);
            assert_eq!(names(folder), [CHECKPOINT, LOCK]);
            assert!(fs::read(folder.join(CHECKPOINT)).unwrap() == previous);
        }
        assert!(end(job()).unwrap() == chaos.expected());
    });
}

#[cfg(unix)]
#[test]
fn a_job_that_is_killed_at_any_moment_resumes_on_any_places() {
    use std::os::unix::process::ExitStatusExt;
    use std::{env, thread};

    const KILLS: u64 = 16;
    let chaos = || Chaos::new(20, 200, 200);
    let job = move |folder: &Path| iterate(chaos()).checkpoint(folder).save_every(1);
    // It prints the steps that it has saved. Its fuse burns for a part of one step and its save.
    let child = move || {
        let mut dice = crate::dice::Dice(env::var("SEED").unwrap().parse().unwrap());
        let builder = pool(1 + dice.below(4), 1).protocol(ALL[dice.below(4)]);
        let (folder, part) = (env::var("FOLDER").unwrap(), dice.below(100) as u32);
        let mut last = std::time::Instant::now();
        run(builder, move |_| {
            let doomed = job(folder.as_ref()).before_step(|now| {
                println!("{}", now.steps);
                let fuse = std::mem::replace(&mut last, std::time::Instant::now()).elapsed();
                match now.saves {
                    2 => drop(thread::spawn(move || {
                        thread::sleep(fuse * part / 100);
                        // SAFETY: the call takes no pointer.
                        unsafe { libc::raise(libc::SIGKILL) };
                    })),
                    // However late the fuse is, the job must not end.
                    6 => eventually("the kill", || false),
                    _ => {}
                }
            });
            doomed.run().unwrap();
        });
    };

    let (Scratch(folder), mut saved) = (&Scratch::new(), 0);
    for seed in 0..KILLS {
        let seed = seed.to_string();
        let variables = [("SEED", &*seed), ("FOLDER", folder.to_str().unwrap())];
        let outcome = process::subprocess(&variables, child);
        assert_eq!(
            outcome.status.signal(),
            Some(libc::SIGKILL),
            "{}",
            outcome.stderr
        );
        let steps = Vec::from_iter(outcome.stdout.lines().map(|it| it.parse::<u64>().unwrap()));
        assert!([saved, saved + 1].contains(&steps[0]), "{saved}, {steps:?}");
        saved = steps[steps.len() - 1];
    }
    let folder = folder.clone();
    run(pool(5, 1).protocol(Protocol::Place0), move |_| {
        let resumed = job(&folder).save_every(1000);
        let resumed = resumed.before_step(|now| assert!(now.resumed_from >= Some(saved)));
        assert!(end(resumed).unwrap() == chaos().expected());
    });
}
