//! Reading a checkpoint from any stream, which is not trusted.

use std::io::{self, Read, Take};

use crc32fast::Hasher;

use super::CheckpointFault::{self, Corrupt, CutShort, Io, Newer, NotACheckpoint};
use super::format::{Header, Identity, MAGIC, VERSION};

type Result<T> = std::result::Result<T, CheckpointFault>;

pub(super) struct Reader<R> {
    /// Its limit is what is left of the file.
    input: Take<R>,
    /// Of all the fields so far.
    crc: Hasher,
    blocks_left: u64,
}

impl<R: Read> Reader<R> {
    /// Reads the header of a file of `size` bytes. No allocation is larger than that.
    pub(super) fn new(input: R, size: u64) -> Result<(Header, Self)> {
        let mut reader = Self {
            input: input.take(size),
            crc: Hasher::new(),
            blocks_left: 0,
        };
        match reader.version()? {
            VERSION => {}
            0 => return Err(Corrupt),
            version => return Err(Newer { version }),
        }
        let job = Identity {
            name: String::from_utf8(reader.record()?).map_err(|_| Corrupt)?,
            initial: reader.record()?,
            blocks: reader.number()?,
        };
        reader.blocks_left = job.blocks;
        let (steps, state) = (reader.number()?, reader.record()?);
        Ok((Header { job, steps, state }, reader))
    }

    /// The next block, or `None` if the file ends where it should.
    pub(super) fn block(&mut self) -> Result<Option<Vec<u8>>> {
        match self.blocks_left {
            0 if self.input.limit() == 0 => Ok(None),
            0 => Err(Corrupt),
            _ => {
                self.blocks_left -= 1;
                self.record().map(Some)
            }
        }
    }

    fn version(&mut self) -> Result<u32> {
        let magic = self.bytes(self.input.limit().min(MAGIC.len() as u64))?;
        if !MAGIC.starts_with(&magic) {
            return Err(NotACheckpoint);
        }
        self.crc.update(&magic);
        let version = self.array()?;
        self.check(&version).map(|()| u32::from_le_bytes(version))
    }

    fn record(&mut self) -> Result<Vec<u8>> {
        let length = self.number()?;
        let bytes = self.bytes(length)?;
        self.check(&bytes).map(|()| bytes)
    }

    fn number(&mut self) -> Result<u64> {
        let number = self.array()?;
        self.check(&number).map(|()| u64::from_le_bytes(number))
    }

    /// Reads the check that follows `field`.
    fn check(&mut self, field: &[u8]) -> Result<()> {
        self.crc.update(field);
        let check = u32::from_le_bytes(self.array()?);
        (check == self.crc.clone().finalize())
            .then_some(())
            .ok_or(Corrupt)
    }

    fn bytes(&mut self, length: u64) -> Result<Vec<u8>> {
        if length > self.input.limit() {
            return Err(CutShort);
        }
        let (mut bytes, length) = (Vec::new(), usize::try_from(length).unwrap_or(usize::MAX));
        (bytes.try_reserve_exact(length)).map_err(|error| Io(error.into()))?;
        bytes.resize(length, 0);
        self.fill(&mut bytes).map(|()| bytes)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut array = [0; N];
        self.fill(&mut array).map(|()| array)
    }

    fn fill(&mut self, buffer: &mut [u8]) -> Result<()> {
        (self.input.read_exact(buffer)).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => CutShort,
            _ => Io(error),
        })
    }
}

#[cfg(test)]
mod tests {
    use std::iter;

    use super::super::writer::Writer;
    use super::*;

    fn header(blocks: u64) -> Header {
        let (name, initial) = ("job".into(), vec![1]);
        Header {
            job: Identity {
                name,
                initial,
                blocks,
            },
            steps: 1 << 40,
            state: vec![2, 3],
        }
    }

    fn write(header: &Header, blocks: &[&[u8]]) -> Vec<u8> {
        let mut file = Vec::new();
        let mut writer = Writer::new(&mut file, header).unwrap();
        blocks.iter().for_each(|it| writer.record(it).unwrap());
        file
    }

    fn read(file: &[u8]) -> Result<(Header, Vec<Vec<u8>>)> {
        let (header, mut reader) = Reader::new(file, file.len() as u64)?;
        let blocks = iter::from_fn(|| reader.block().transpose());
        Ok((header, blocks.collect::<Result<_>>()?))
    }

    #[test]
    fn what_is_written_is_read() {
        let file = write(&header(2), &[&[], &[4, 5]]);
        assert_eq!(read(&file).unwrap(), (header(2), vec![vec![], vec![4, 5]]));
    }

    #[test]
    fn a_record_is_only_valid_in_its_own_place() {
        let mut file = write(&header(2), &[&[4], &[5]]);
        let (start, record) = (write(&header(2), &[]).len(), 8 + 4 + 1 + 4);
        file[start..].rotate_left(record);
        assert!(matches!(read(&file), Err(Corrupt)));
    }

    #[test]
    fn a_huge_count_or_length_with_a_good_check_takes_no_memory() {
        assert!(matches!(
            read(&write(&header(u64::MAX), &[])),
            Err(CutShort)
        ));

        let (mut file, length) = (write(&header(0), &[]), u64::MAX.to_le_bytes());
        let check = crc32fast::hash(&[&file[..12], &length].concat());
        file[16..28].copy_from_slice(&[&length[..], &check.to_le_bytes()].concat());
        assert!(matches!(read(&file), Err(CutShort)));
    }
}
