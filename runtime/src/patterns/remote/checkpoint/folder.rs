//! A job's folder, whose one checkpoint is only ever replaced by a whole one.

use std::fs::{self, File};
use std::io::{self, BufReader, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use super::CheckpointFault::{self, InUse, Io, NotACheckpoint, OtherJob};
use super::format::{Header, Identity};
use super::reader::Reader;
use super::writer::Writer;
use crate::base::os::FileLock;

const CHECKPOINT: &str = "async-finish.checkpoint";
/// The next checkpoint, until it is whole.
const DRAFT: &str = "async-finish.checkpoint.partial";
/// Empty. It is never removed, or two jobs could lock two files of this name.
const LOCK: &str = "async-finish.lock";

/// A fault, and the file or folder that has it.
pub(crate) struct Trouble(pub(crate) PathBuf, pub(crate) CheckpointFault);

fn refused(path: &Path) -> impl Fn(io::Error) -> Trouble {
    move |error| Trouble(path.to_owned(), Io(error))
}

pub(crate) struct Folder {
    path: PathBuf,
    job: Identity,
    _lock: FileLock,
}

impl Folder {
    /// Makes the folder if need be, locks it, and tries whether a checkpoint could be written there.
    pub(crate) fn open(path: PathBuf, job: Identity) -> Result<Self, Trouble> {
        fs::create_dir_all(&path).map_err(refused(&path))?;
        let lock = path.join(LOCK);
        let Some(_lock) = FileLock::take(&lock).map_err(refused(&lock))? else {
            return Err(Trouble(path, InUse));
        };
        let folder = Self { path, job, _lock };
        drop(folder.create_draft()?);
        folder.sync()?;
        Ok(folder)
    }

    /// Opens the checkpoint, if there is one, once all of it has proved whole and this job's.
    pub(crate) fn read(&self) -> Result<Option<Checkpoint>, Trouble> {
        let Some(mut trial) = self.read_header()? else {
            return Ok(None);
        };
        while trial.block()?.is_some() {}
        self.read_header()
    }

    /// Starts the next checkpoint.
    pub(crate) fn write(&self, steps: u64, state: Vec<u8>) -> Result<Draft<'_>, Trouble> {
        let (file, path) = self.create_draft()?;
        let job = self.job.clone();
        let writer = Writer::new(BufWriter::new(file), &Header { job, steps, state });
        Ok(Draft {
            writer: writer.map_err(refused(&path.0))?,
            path,
            folder: self,
        })
    }

    /// The trouble with a checkpoint that turns out not to be this job's.
    pub(crate) fn mismatch(&self, difference: String) -> Trouble {
        Trouble(self.path.join(CHECKPOINT), OtherJob { difference })
    }

    fn read_header(&self) -> Result<Option<Checkpoint>, Trouble> {
        let path = self.path.join(CHECKPOINT);
        match fs::symlink_metadata(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            found => found.map_err(refused(&path))?,
        };
        let (header, reader) = open(&path).map_err(|fault| Trouble(path.clone(), fault))?;
        match difference(&header.job, &self.job) {
            Some(difference) => Err(self.mismatch(difference)),
            None => Ok(Some(Checkpoint {
                header,
                reader,
                path,
            })),
        }
    }

    fn create_draft(&self) -> Result<(File, Temporary), Trouble> {
        let path = self.path.join(DRAFT);
        // A killed job may have left one. If it stays, the next line says so.
        _ = fs::remove_file(&path);
        let file = File::create_new(&path).map_err(refused(&path))?;
        Ok((file, Temporary(path)))
    }

    /// Makes a rename durable, on the systems where a folder can be opened.
    fn sync(&self) -> Result<(), Trouble> {
        if cfg!(unix) {
            let synced = File::open(&self.path).and_then(|folder| folder.sync_all());
            synced.map_err(refused(&self.path))?;
        }
        Ok(())
    }
}

fn open(path: &Path) -> Result<(Header, Reader<BufReader<File>>), CheckpointFault> {
    // Before it is opened, as that would wait for ever on a pipe.
    let metadata = fs::metadata(path).map_err(Io)?;
    if !metadata.is_file() {
        return Err(NotACheckpoint);
    }
    let file = File::open(path).map_err(Io)?;
    Reader::new(BufReader::new(file), metadata.len())
}

fn difference(found: &Identity, wanted: &Identity) -> Option<String> {
    if found.name != wanted.name {
        Some(format!("it is {:?}, not {:?}", found.name, wanted.name))
    } else if found.initial != wanted.initial {
        Some("it began with other parameters".to_owned())
    } else if found.blocks != wanted.blocks {
        let (found, wanted) = (found.blocks, wanted.blocks);
        Some(format!("it has {found} blocks, not {wanted}"))
    } else {
        None
    }
}

/// A checkpoint that is being read.
pub(crate) struct Checkpoint {
    pub(crate) header: Header,
    reader: Reader<BufReader<File>>,
    path: PathBuf,
}

impl Checkpoint {
    pub(crate) fn block(&mut self) -> Result<Option<Vec<u8>>, Trouble> {
        (self.reader.block()).map_err(|fault| Trouble(self.path.clone(), fault))
    }
}

/// A checkpoint that is being written. Dropping it leaves the folder as it was.
pub(crate) struct Draft<'f> {
    writer: Writer<BufWriter<File>>,
    path: Temporary,
    folder: &'f Folder,
}

impl Draft<'_> {
    pub(crate) fn block(&mut self, bytes: &[u8]) -> Result<(), Trouble> {
        self.writer.record(bytes).map_err(refused(&self.path.0))
    }

    /// Puts it in the place of the previous checkpoint, once it is on the disk.
    pub(crate) fn commit(mut self) -> Result<(), Trouble> {
        let (file, draft) = (self.writer.output(), &self.path.0);
        let synced = file.flush().and_then(|()| file.get_ref().sync_all());
        synced.map_err(refused(draft))?;
        let checkpoint = self.folder.path.join(CHECKPOINT);
        fs::rename(draft, &checkpoint).map_err(refused(&checkpoint))?;
        self.folder.sync()
    }
}

/// Removes the file of this name, if it is still there.
struct Temporary(PathBuf);

impl Drop for Temporary {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.0);
    }
}
