//! Where the results go.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use examples::console::{self, Result};

use crate::flags::Flags;
use crate::row::Row;
use crate::simulation::Costs;
use crate::summary::Summary;
use crate::table::Table;
use crate::{chart, curves, export};

type Format = fn(&[Row]) -> String;

/// The files to write, and what to print.
pub struct Outputs {
    files: Vec<(PathBuf, Format)>,
    stdout: Option<Format>,
    /// Those of a simulation.
    costs: Option<Costs>,
}

impl Outputs {
    /// Checks that each file can be written, so that a run is not wasted. What a file holds stays
    /// until there are results.
    pub fn open(flags: &Flags) -> Result<Self> {
        let wanted: [(_, Format); 3] = [
            (&flags.csv, export::csv),
            (&flags.json, export::json),
            (
                &flags.svg,
                if flags.simulate {
                    curves::svg
                } else {
                    chart::svg
                },
            ),
        ];
        let (mut files, mut stdout) = (Vec::new(), None);
        for (path, format) in wanted {
            let Some(path) = path else { continue };
            let is_taken = if path == Path::new("-") {
                stdout.replace(format).is_some()
            } else {
                let file = touch(path).map_err(|error| cannot_write(path, &error))?;
                let is_taken = files.iter().any(|(other, _)| *other == file);
                files.push((file, format));
                is_taken
            };
            if is_taken {
                return Err(format!("two outputs would go to \"{}\"", path.display()).into());
            }
        }
        let costs = flags.simulate.then_some(flags.costs);
        Ok(Self {
            files,
            stdout,
            costs,
        })
    }

    /// Tries every output, and returns the first error.
    pub fn write(&self, rows: &[Row]) -> Result {
        let mut result = Ok(());
        for (path, format) in &self.files {
            let written = fs::write(path, format(rows));
            result = result.and(written.map_err(|error| cannot_write(path, &error).into()));
        }
        result.and(console::print(match self.stdout {
            Some(format) => format(rows),
            None => format!("{}{}", Table(rows, self.costs), Summary(rows)),
        }))
    }
}

/// Creates the file if need be, and returns the one name that all its paths lead to.
fn touch(path: &Path) -> io::Result<PathBuf> {
    File::options().create(true).append(true).open(path)?;
    // A pipe, such as `/dev/stdout` may be, has no such name.
    Ok(path.canonicalize().unwrap_or_else(|_| path.to_owned()))
}

fn cannot_write(path: &Path, error: &io::Error) -> String {
    format!("cannot write {}: {error}", path.display())
}
