//! Messages as bytes. Any type that serde knows can travel, and a vector takes the shorter of two
//! lossless forms.
//!
//! The dense form of a vector is its values. The sparse form is a marker byte, the length, and then
//! an index and a value for each entry other than +0. The marker makes the size of the sparse form
//! odd, which is how a receiver tells the two apart. All numbers are little-endian.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::linalg::vector::count_stored;

const MARKER_BYTES: usize = 1;
const INDEX_BYTES: usize = size_of::<u32>();
const VALUE_BYTES: usize = size_of::<f64>();
/// The size of the marker and the length, with which the sparse form starts.
const HEADER_BYTES: usize = MARKER_BYTES + INDEX_BYTES;
/// The size of one entry in the sparse form.
const ENTRY_BYTES: usize = INDEX_BYTES + VALUE_BYTES;

/// A value that can be sent to another rank.
pub trait Message: Serialize + DeserializeOwned {}

impl<T: Serialize + DeserializeOwned> Message for T {}

pub fn to_bytes(message: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(message).expect("plain data serialises")
}

/// Adds a message to the end of `bytes`.
pub fn append(message: &impl Serialize, bytes: &mut Vec<u8>) {
    postcard::to_io(message, bytes).expect("plain data serialises");
}

pub fn from_bytes<T: Message>(bytes: &[u8]) -> T {
    postcard::from_bytes(bytes).expect("all ranks run the same program")
}

/// A vector within a message, which travels in the shorter form. Use it for one that may be long or
/// mostly zero.
#[derive(Clone, Debug, Default)]
pub struct Vector(pub Vec<f64>);

impl Serialize for Vector {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(vector) = self;
        let mut bytes = Vec::new();
        encode(vector, &mut bytes);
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

/// The number of bytes in the dense form, which is the most that a vector of this length can take.
pub fn dense_size(length: usize) -> usize {
    VALUE_BYTES * length
}

/// The number of bytes that [`encode`] writes.
pub fn size(vector: &[f64]) -> usize {
    let sparse_size = HEADER_BYTES + ENTRY_BYTES * count_stored(vector);
    dense_size(vector.len()).min(sparse_size)
}

/// Replaces `bytes` by the shorter form of `vector`.
pub fn encode(vector: &[f64], bytes: &mut Vec<u8>) {
    bytes.clear();
    bytes.reserve(dense_size(vector.len()));
    if size(vector) == dense_size(vector.len()) {
        bytes.extend(vector.iter().flat_map(|value| value.to_le_bytes()));
    } else {
        encode_sparse(vector, bytes);
    }
}

fn encode_sparse(vector: &[f64], bytes: &mut Vec<u8>) {
    let length = u32::try_from(vector.len()).expect("a vector has fewer than 2³² entries");
    bytes.extend([0; MARKER_BYTES]);
    bytes.extend(length.to_le_bytes());
    for (index, value) in (0..length).zip(vector).filter(|(_, value)| value.to_bits() != 0) {
        bytes.extend(index.to_le_bytes());
        bytes.extend(value.to_le_bytes());
    }
}

/// Replaces `vector` by the one that `bytes` holds in either form.
pub fn decode(bytes: &[u8], vector: &mut Vec<f64>) {
    vector.clear();
    let is_dense = bytes.len().is_multiple_of(2);
    if is_dense {
        let (values, _) = bytes.as_chunks::<VALUE_BYTES>();
        vector.extend(values.iter().map(|&value| f64::from_le_bytes(value)));
    } else {
        decode_sparse(bytes, vector);
    }
}

fn decode_sparse(bytes: &[u8], vector: &mut Vec<f64>) {
    let length = read_index(&bytes[MARKER_BYTES..]);
    vector.resize(length, 0.0);
    let (entries, _) = bytes[HEADER_BYTES..].as_chunks::<ENTRY_BYTES>();
    for entry in entries {
        let value = entry.last_chunk().expect("an entry ends with its value");
        vector[read_index(entry)] = f64::from_le_bytes(*value);
    }
}

/// Reads the index or length at the start of `bytes`.
fn read_index(bytes: &[u8]) -> usize {
    u32::from_le_bytes(*bytes.first_chunk().expect("the message is complete")) as usize
}
