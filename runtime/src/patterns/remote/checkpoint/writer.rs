//! Writing a checkpoint to any stream.

use std::io::{self, Write};

use crc32fast::Hasher;

use super::format::{Header, MAGIC, VERSION};

pub(super) struct Writer<W> {
    output: W,
    /// Of all the fields so far, so that a record is only valid in its own place.
    crc: Hasher,
}

impl<W: Write> Writer<W> {
    /// Writes the header. A record for each block must follow.
    pub(super) fn new(output: W, header: &Header) -> io::Result<Self> {
        let crc = Hasher::new();
        let mut writer = Self { output, crc };
        writer.field(&[&MAGIC[..], &VERSION.to_le_bytes()].concat())?;
        writer.record(header.job.name.as_bytes())?;
        writer.record(&header.job.initial)?;
        writer.number(header.job.blocks)?;
        writer.number(header.steps)?;
        writer.record(&header.state)?;
        Ok(writer)
    }

    pub(super) fn record(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.number(bytes.len() as u64)?;
        self.field(bytes)
    }

    pub(super) fn output(&mut self) -> &mut W {
        &mut self.output
    }

    fn number(&mut self, number: u64) -> io::Result<()> {
        self.field(&number.to_le_bytes())
    }

    fn field(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.crc.update(bytes);
        self.output.write_all(bytes)?;
        let check = self.crc.clone().finalize();
        self.output.write_all(&check.to_le_bytes())
    }
}
