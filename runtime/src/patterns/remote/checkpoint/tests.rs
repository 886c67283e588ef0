//! The reader, fed with random and damaged files.

use fastrand::Rng;

use super::CheckpointFault::{self, Corrupt, CutShort, Newer, NotACheckpoint};
use super::format::{MAGIC, VERSION};
use super::reader::Reader;
use crate::cluster::codec;
use crate::cluster::fuzz::{Sights, damage, for_seeds, lie, noise, pick, with_peak};

/// The indices of two fields that are numbers and no lengths.
const BLOCKS: usize = 5;
const STEPS: usize = 6;

fn number(number: u64) -> Vec<u8> {
    number.to_le_bytes().to_vec()
}

/// The fields of a good file.
fn fields(rng: &mut Rng) -> Vec<Vec<u8>> {
    let record = |bytes: Vec<u8>| [number(bytes.len() as u64), bytes];
    let mut fields = vec![[&MAGIC[..], &VERSION.to_le_bytes()].concat()];
    let blocks = rng.u64(1..5);
    fields.extend(record(b"job".to_vec()));
    fields.extend(record(noise(rng, 20)));
    fields.extend([number(blocks), number(rng.u64(..))]);
    fields.extend((0..=blocks).flat_map(|_| record(noise(rng, 200))));
    fields
}

/// Gives each field the check that is right for it.
fn seal(fields: &[Vec<u8>]) -> Vec<u8> {
    let mut crc = crc32fast::Hasher::new();
    let sealed = |field: &Vec<u8>| {
        crc.update(field);
        [field, &crc.clone().finalize().to_le_bytes()[..]].concat()
    };
    fields.iter().flat_map(sealed).collect()
}

/// Reads a file to its end, which must take no more memory than its size.
fn read(file: &[u8]) -> Result<(), CheckpointFault> {
    let (verdict, peak) = with_peak(|| {
        let (_header, mut reader) = Reader::new(file, file.len() as u64)?;
        while reader.block()?.is_some() {}
        Ok(())
    });
    assert!(peak <= file.len(), "{} bytes took {peak}", file.len());
    verdict
}

fn refusal(file: &[u8]) -> &'static str {
    match read(file) {
        Err(NotACheckpoint) => "not a checkpoint",
        Err(CutShort) => "cut short",
        Err(Corrupt) => "corrupt",
        Err(Newer { .. }) => "newer",
        other => panic!("{other:?}"),
    }
}

#[test]
fn random_bytes_are_refused_after_any_good_beginning() {
    for_seeds(1000, &["not a checkpoint", "cut short", "corrupt"], |rng| {
        let mut file = seal(&fields(rng));
        file.truncate(rng.usize(..file.len() - 12));
        file.extend(noise(rng, 300));
        Sights::from([refusal(&file)])
    });
}

#[test]
fn any_damage_is_refused() {
    for_seeds(2000, &["not a checkpoint", "cut short", "corrupt"], |rng| {
        let mut file = seal(&fields(rng));
        read(&file).unwrap();
        damage(rng, &mut file);
        let refusal = refusal(&file);
        let is_foreign = !MAGIC.starts_with(&file[..file.len().min(MAGIC.len())]);
        assert_eq!(refusal == "not a checkpoint", is_foreign);
        assert_ne!(refusal, "newer");
        Sights::from([refusal])
    });
}

#[test]
fn a_length_or_count_that_lies_is_refused_though_its_check_is_right() {
    for_seeds(2000, &["cut short", "corrupt"], |rng| {
        let mut fields = fields(rng);
        let lengths = (STEPS + 1..fields.len()).step_by(2);
        let numbers = Vec::from_iter(lengths.chain([1, 3, BLOCKS]));
        let field = &mut fields[pick(rng, &numbers)];
        let truth = u64::from_le_bytes(field[..].try_into().unwrap());
        let lies = [
            lie(rng),
            truth + rng.u64(1..40),
            truth.wrapping_sub(rng.u64(1..5)),
        ];
        *field = number(pick(rng, &lies));
        Sights::from([refusal(&seal(&fields))])
    });
}

/// A record's own bytes are for the codec to judge.
#[test]
fn a_value_whose_length_lies_will_not_decode() {
    type Block = Vec<(String, Vec<f64>)>;
    for_seeds(300, &[], |rng| {
        let mut lengths = [1, 0, 0];
        lengths[rng.usize(..3)] = lie(rng);
        let bytes = postcard::to_stdvec(&lengths).unwrap();
        let decode = || codec::from_bytes::<Block>(&bytes).unwrap_err();
        let (failure, peak) = with_peak(decode);
        assert!(failure.to_string().contains("would not decode"));
        assert!(peak < 4096, "{peak} bytes");
        Sights::new()
    });
}
