//! The uses of serde that postcard cannot carry. Each failure must name its cause.
//!
//! A binary of their own, as `serde_json` makes comparisons such as `assert_eq!(list, [])` ambiguous.

mod common;

use std::collections::BTreeMap;

use async_finish::FailureKind::Undeliverable;
use async_finish::{RemoteTask, Scope, call};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;

use common::*;

#[derive(Serialize, Deserialize)]
struct Carry<T>(T);

impl<T: Serialize + DeserializeOwned + Send + 'static> RemoteTask for Carry<T> {
    type Output = ();

    fn run(self, _: &Scope<'_>) {}
}

#[track_caller]
fn assert_blames<T: Serialize + DeserializeOwned + Send + 'static>(value: T, cause: &str) {
    let builder = pool(2, 1).register::<Carry<T>>();
    let result = run(builder, |_| call(P1, Carry(value)));
    let error = result.expect_err("the value cannot travel");
    assert_eq!(error.failures()[0].kind(), Undeliverable);
    assert_mentions(&error.to_string(), &[cause]);
}

#[test]
fn an_internally_tagged_enum_is_explained() {
    #[derive(Serialize, Deserialize)]
    #[serde(tag = "kind")]
    enum Shape {
        Point,
        Circle { radius: u8 },
        Holder(Option<u8>),
    }

    for shape in [Shape::Point, Shape::Circle { radius: 1 }] {
        assert_blames(shape, "#[serde(tag");
    }
    // serde itself refuses this one.
    assert_blames(Shape::Holder(Some(1)), "#[serde(tag");
}

#[test]
fn an_adjacently_tagged_enum_is_explained() {
    #[derive(Serialize, Deserialize)]
    #[serde(tag = "kind", content = "data")]
    enum Shape {
        Point,
        Square(u8),
        Circle { radius: u8 },
    }

    for shape in [Shape::Point, Shape::Square(1), Shape::Circle { radius: 1 }] {
        assert_blames(shape, "#[serde(tag");
    }
}

#[test]
fn an_untagged_enum_is_explained() {
    #[derive(Serialize, Deserialize)]
    #[serde(untagged)]
    enum Either {
        Number(u8),
        Text(String),
    }

    assert_blames(Either::Number(1), "#[serde(untagged)]");
}

#[test]
fn a_json_value_is_explained() {
    for value in [json!(null), json!(1), json!({ "list": [1, "two"] })] {
        assert_blames(value, "serde_json::Value");
    }
}

#[test]
fn a_flattened_field_is_explained() {
    #[derive(Default, Serialize, Deserialize)]
    struct Open {
        #[serde(flatten)]
        rest: BTreeMap<String, u8>,
    }

    assert_blames(Open::default(), "#[serde(flatten)]");
}

/// The field is read from the bytes of whatever follows it, so the symptom depends on those.
#[test]
fn a_skipped_field_is_explained_whatever_follows_it() {
    #[derive(Default, Serialize, Deserialize)]
    #[serde(bound = "T: Serialize + DeserializeOwned")]
    struct Sparse<T> {
        #[serde(skip_serializing_if = "always")]
        field: T,
    }

    fn always<T>(_: &T) -> bool {
        true
    }

    fn check<T: Default + Serialize + DeserializeOwned + Send + 'static>(next: [u8; 4]) {
        assert_blames((Sparse::<T>::default(), next), "skip_serializing_if");
    }

    #[derive(Default, Serialize, Deserialize)]
    enum Lone {
        #[default]
        Variant,
    }

    check::<Option<u8>>([0; 4]);
    check::<Option<u8>>([2; 4]);
    check::<bool>([2; 4]);
    check::<u16>([255; 4]);
    check::<char>([9; 4]);
    check::<String>([1, 255, 0, 0]);
    check::<Lone>([2; 4]);
}
