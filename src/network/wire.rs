//! Messages as bytes. Any type that serde knows can travel, and a vector takes the shorter of two
//! lossless forms.
//!
//! The dense form is the values. The sparse form is a marker byte, the length, and an index and a
//! value for each entry other than +0. Its size is odd, which tells the two apart.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::linalg::vector::count_stored;

const HEADER: usize = 1 + 4;
const ENTRY: usize = 4 + 8;

pub trait Message: Serialize + DeserializeOwned {}

impl<T: Serialize + DeserializeOwned> Message for T {}

pub fn to_bytes(message: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(message).expect("plain data serialises")
}

pub fn from_bytes<T: Message>(bytes: &[u8]) -> T {
    postcard::from_bytes(bytes).expect("all ranks run the same program")
}

/// Numbers within a message that may be many, or mostly zero.
#[derive(Clone, Debug, Default)]
pub struct Vector(pub Vec<f64>);

impl Serialize for Vector {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut bytes = Vec::new();
        encode(&self.0, &mut bytes);
        serializer.serialize_bytes(&bytes)
    }
}

impl<'de> Deserialize<'de> for Vector {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut vector = Vec::new();
        decode(<&[u8]>::deserialize(deserializer)?, &mut vector);
        Ok(Self(vector))
    }
}

pub fn dense_size(length: usize) -> usize {
    8 * length
}

/// The number of bytes that [`encode`] writes.
pub fn size(vector: &[f64]) -> usize {
    dense_size(vector.len()).min(HEADER + ENTRY * count_stored(vector))
}

pub fn encode(vector: &[f64], bytes: &mut Vec<u8>) {
    bytes.clear();
    bytes.reserve(dense_size(vector.len()));
    if size(vector) == dense_size(vector.len()) {
        return bytes.extend(vector.iter().flat_map(|value| value.to_le_bytes()));
    }
    let length = u32::try_from(vector.len()).expect("a vector has fewer than 2³² entries");
    bytes.push(0);
    bytes.extend(length.to_le_bytes());
    for (index, value) in (0..length).zip(vector).filter(|(_, value)| value.to_bits() != 0) {
        bytes.extend(index.to_le_bytes());
        bytes.extend(value.to_le_bytes());
    }
}

pub fn decode(bytes: &[u8], vector: &mut Vec<f64>) {
    vector.clear();
    if bytes.len().is_multiple_of(2) {
        return vector.extend(bytes.as_chunks().0.iter().map(|&value| f64::from_le_bytes(value)));
    }
    let index =
        |bytes: &[u8]| u32::from_le_bytes(*bytes.first_chunk().expect("four bytes")) as usize;
    vector.resize(index(&bytes[1..]), 0.0);
    for entry in bytes[HEADER..].as_chunks::<ENTRY>().0 {
        vector[index(entry)] = f64::from_le_bytes(*entry.last_chunk().expect("eight bytes"));
    }
}
