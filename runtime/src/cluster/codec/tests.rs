//! The codec against postcard itself.

use std::collections::{BTreeMap, VecDeque};
use std::net::Ipv4Addr;

use serde::{Deserialize, Deserializer};

use super::*;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Unit;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Id(u32);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Pair(i128, Vec<i8>);

/// Every part of serde's data model, each with a vector that may be lifted.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Shape {
    Unit,
    Newtype(Option<Box<[f32]>>),
    Tuple(Unit, (char, [Vec<u16>; 2]), Pair),
    Struct {
        map: BTreeMap<String, Vec<u64>>,
        queue: VecDeque<f64>,
        address: Ipv4Addr,
        rest: Vec<Shape>,
    },
}

fn shape(length: usize) -> Shape {
    let rest = vec![
        Shape::Unit,
        Shape::Newtype(None),
        Shape::Newtype(Some(vec![0.5; length].into())),
        Shape::Tuple(
            Unit,
            ('é', [vec![1; length], vec![2; length]]),
            Pair(-1 << 90, vec![-3; length]),
        ),
    ];
    Shape::Struct {
        map: BTreeMap::from([("a".into(), vec![4; length]), ("b".into(), vec![])]),
        queue: vec![1.5; length].into(),
        address: Ipv4Addr::LOCALHOST,
        rest,
    }
}

#[test]
fn short_values_are_as_postcard_has_them() {
    let body = encode(shape(3), usize::MAX).unwrap();
    assert_eq!(body.bytes[..], postcard::to_stdvec(&shape(3)).unwrap());
    assert_eq!(decode::<Shape>(body).unwrap(), shape(3));
}

#[test]
fn long_vectors_are_lifted_wherever_they_are() {
    let body = encode(shape(300), usize::MAX).unwrap();
    assert_eq!(body.blocks.len(), 5);
    assert_eq!(decode::<Shape>(body).unwrap(), shape(300));
}

#[test]
fn a_vector_keeps_its_memory() {
    let numbers = vec![1.5; 300];
    let address = numbers.as_ptr();
    let back: Vec<f64> = decode(encode(numbers, usize::MAX).unwrap()).unwrap();
    assert_eq!(back.as_ptr(), address);
}

#[test]
fn the_limit_is_on_the_size_that_postcard_gives() {
    let size = postcard::to_stdvec(&shape(300)).unwrap().len();
    for limit in (size..2 * size).step_by(97) {
        assert_eq!(
            decode::<Shape>(encode(shape(300), limit).unwrap()).unwrap(),
            shape(300)
        );
    }
    assert!(encode(shape(300), size - 1).is_err());
}

#[test]
fn a_lifted_vector_can_be_read_as_another_type() {
    struct Doubled(Vec<u32>);

    impl<'de> Deserialize<'de> for Doubled {
        fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
            deserializer.deserialize_seq(Doubled(Vec::new())).map(Self)
        }
    }

    impl<'de> serde::de::Visitor<'de> for Doubled {
        type Value = Vec<u32>;

        fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str("numbers")
        }

        fn visit_seq<A: serde::de::SeqAccess<'de>>(
            mut self,
            mut items: A,
        ) -> Result<Vec<u32>, A::Error> {
            while let Some(n) = items.next_element::<u32>()? {
                self.0.push(2 * n);
            }
            Ok(self.0)
        }
    }

    let body = || encode(vec![7_u32; 300], usize::MAX).unwrap();
    assert_eq!(decode::<VecDeque<u64>>(body()).unwrap(), vec![7; 300]);
    assert_eq!(decode::<Vec<Id>>(body()).unwrap(), vec![Id(7); 300]);
    assert_eq!(decode::<Doubled>(body()).unwrap().0, [14; 300]);
    let ones = || encode(vec![1_u8; 300], usize::MAX).unwrap();
    assert_eq!(decode::<Vec<bool>>(ones()).unwrap(), [true; 300]);
    assert_eq!(decode::<String>(ones()).unwrap().as_bytes(), [1; 300]);
    let borrowed = decode_with(&mut ones(), |from| {
        Ok(<&[u8]>::deserialize(from).unwrap().len())
    });
    assert_eq!(borrowed.unwrap(), 300);
    let text = encode(vec![b'x'; 300], usize::MAX).unwrap();
    assert_eq!(
        decode::<std::ffi::CString>(text).unwrap().as_bytes(),
        [b'x'; 300]
    );
}
