//! Map, shuffle and reduce: place 0 deals out the text, and each word is counted at the one place
//! that its hash picks. So only place 0 needs the files, and no place needs the whole vocabulary.
//!
//! This file divides the work. `examples::wordcount` reads the files and finds their words.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Mutex;

use async_finish::{Place, PlaceHandle, Scope, everywhere, places, remote, remote_map};
use clap::Parser;
use encoding_rs::Encoding;
use examples::wordcount::{Corpus, Counts, Summary};
use examples::{console, launch};

/// Counts the words of a file, or of every file under a folder, across several places.
///
/// Words are as Unicode defines them, and case does not matter. Files may be UTF-8, or UTF-16 or
/// UTF-32 with a byte-order mark. Symbolic links under PATH are not followed. What cannot be read
/// is reported, the rest is counted, and the exit status is 1.
#[derive(Parser)]
#[command(name = "wordcount", allow_negative_numbers = true)]
struct Cli {
    /// The file or folder to read
    path: PathBuf,

    /// The encoding of files that have no byte-order mark and are not UTF-8, such as windows-1252
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,

    #[command(flatten)]
    runtime: launch::Flags,
}

fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or("expected an encoding, such as windows-1252, shift_jis or utf-16le")
}

/// The counts of the words that each place owns.
type Tables = PlaceHandle<Mutex<Counts>>;

/// The most pieces of text under way, which bounds the memory that they take.
const BATCH: usize = 128;

fn main() -> ExitCode {
    console::conclude(run(launch::parse()))
}

fn run(cli: Cli) -> console::Result {
    let mut corpus = Corpus::new(&cli.path, cli.encoding);
    let summary = cli.runtime.builder().launch(|_| count(&mut corpus))??;

    console::print(format_args!("result files={} {summary}\n", corpus.files()))?;
    for problem in corpus.problems() {
        console::notify(&format!("wordcount: {problem}\n"));
    }
    match corpus.problems().len() {
        0 => Ok(()),
        paths => Err(format!("{} could not be read", console::plural(paths, "path")).into()),
    }
}

fn count(corpus: &mut Corpus) -> console::Result<Summary> {
    let tables = Tables::new();
    let mut pieces = corpus.peekable();
    while pieces.peek().is_some() {
        let batch = pieces.by_ref().take(BATCH);
        remote_map(batch, |text| count_piece::task(*tables, text))?;
    }

    let summaries = everywhere(summarise::task(*tables))
        .over(&tables)
        .gather()?;
    Ok(summaries.into_iter().map(|(_, summary)| summary).sum())
}

/// Counts the words of `text`, and sends each count to the owner of its word.
#[remote]
fn count_piece(s: &Scope<'_>, tables: Tables, text: &str) {
    let mut parts: HashMap<Place, Vec<_>> = HashMap::new();
    for (word, count) in Counts::of(text) {
        parts.entry(owner(&word)).or_default().push((word, count));
    }
    for (place, part) in parts {
        s.send(place, record::task(tables, part));
    }
}

/// The hasher has no random key, so all places agree.
fn owner(word: &str) -> Place {
    let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(word);
    Place::new(hash as usize % places().len())
}

#[remote]
fn record(tables: Tables, part: Vec<(String, u64)>) {
    let table = tables.get_or_init(Mutex::default);
    table.lock().unwrap().extend(part);
}

#[remote]
fn summarise(tables: Tables) -> Summary {
    let table = tables.get_or_init(Mutex::default);
    table.lock().unwrap().summary()
}
