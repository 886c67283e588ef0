//! One file's text, in pieces that end between words.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::mem;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8};

use super::decode::Decoder;
use super::words;

/// How many bytes are read for a piece: enough that counting it costs far more than sending it.
const BLOCK: usize = 128 << 10;

/// The most text that may wait for the end of a word, in MiB. It keeps a piece's size bounded.
const MAX_WORD_MIB: usize = 1;

/// Reads a file a piece at a time.
pub struct Pieces {
    file: File,
    /// `None` after the last block.
    decoder: Option<Decoder>,
    /// What has been decoded, and may end in the middle of a word.
    text: String,
}

impl Pieces {
    /// Opens a file, in `fallback` if it has no byte-order mark and is not UTF-8.
    ///
    /// It reads the file through first, so that one which goes bad halfway yields no words at all.
    pub fn open(path: &Path, fallback: Option<&'static Encoding>) -> io::Result<Self> {
        // Opening a FIFO would wait for a writer.
        if !fs::metadata(path)?.is_file() {
            return Err(io::Error::other("not a regular file"));
        }
        let checked = |unmarked| {
            let mut trial = Self::start(path, unmarked)?;
            while trial.read()?.is_some() {}
            Self::start(path, unmarked)
        };
        checked(UTF_8).or_else(|error| match fallback {
            _ if error.kind() != ErrorKind::InvalidData || mark(path)?.is_some() => Err(error),
            Some(encoding) => checked(encoding),
            None => Err(io::Error::other(format!(
                "{error}; if it is text in a code page or in UTF-16, name that with --encoding"
            ))),
        })
    }

    fn start(path: &Path, unmarked: &'static Encoding) -> io::Result<Self> {
        let (decoder, length) = mark(path)?.unwrap_or_else(|| (Decoder::new(unmarked), 0));
        let mut file = File::open(path)?;
        file.seek(SeekFrom::Start(length as u64))?;
        Ok(Self {
            file,
            decoder: Some(decoder),
            text: String::new(),
        })
    }

    /// The next piece, or `None` after the last.
    pub fn read(&mut self) -> io::Result<Option<String>> {
        let Some(decoder) = &mut self.decoder else {
            return Ok(None);
        };
        let block = read_up_to(BLOCK, &self.file)?;
        let is_last = block.len() < BLOCK;
        (decoder.decode(&block, is_last, &mut self.text))
            .map_err(|reason| io::Error::new(ErrorKind::InvalidData, reason))?;
        if is_last {
            self.decoder = None;
            return Ok(Some(mem::take(&mut self.text)));
        }
        let rest = self.text.split_off(words::last_break(&self.text));
        if rest.len() > MAX_WORD_MIB << 20 {
            let reason = format!("it has a word of more than {MAX_WORD_MIB} MiB");
            return Err(io::Error::other(reason));
        }
        Ok(Some(mem::replace(&mut self.text, rest)))
    }
}

fn mark(path: &Path) -> io::Result<Option<(Decoder, usize)>> {
    Ok(Decoder::for_mark(&read_up_to(4, &File::open(path)?)?))
}

fn read_up_to(length: usize, file: &File) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(length);
    file.take(length as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}
