//! Messages as bytes. Any type that serde knows can travel, and a vector takes the shorter of two
//! lossless forms.
//!
//! The dense form of a vector is its values. The sparse form is a marker byte, the length, and then
//! an index and a value for each entry other than +0. The marker makes the size of the sparse form
//! odd, which is how a receiver tells the two apart. All numbers are little-endian.

use pulp::bytemuck::{cast_slice, try_cast_slice};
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

/// The number of bytes that [`to_bytes`] returns.
pub fn message_size(message: &impl Serialize) -> usize {
    let counter = postcard::ser_flavors::Size::default();
    postcard::serialize_with_flavor(message, counter).expect("plain data serialises")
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
        serializer.serialize_bytes(encoded(vector, count_stored(vector), &mut Vec::new()))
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
    shorter_size(vector.len(), count_stored(vector))
}

/// The number of bytes that a [`Vector`] of this length takes within a message, if it has `stored`
/// entries other than +0.
pub fn size_in_message(length: usize, stored: usize) -> usize {
    let size = shorter_size(length, stored);
    message_size(&size) + size
}

fn sparse_size(stored: usize) -> usize {
    HEADER_BYTES + ENTRY_BYTES * stored
}

fn shorter_size(length: usize, stored: usize) -> usize {
    dense_size(length).min(sparse_size(stored))
}

/// Returns the shorter form of a vector that has `stored` entries other than +0. That is the
/// vector's own memory where it can be, and otherwise it is written to `buffer`.
pub fn encoded<'a>(vector: &'a [f64], stored: usize, buffer: &'a mut Vec<u8>) -> &'a [u8] {
    if dense_size(vector.len()) < sparse_size(stored) && cfg!(target_endian = "little") {
        return cast_slice(vector);
    }
    encode_counted(vector, stored, buffer);
    buffer
}

/// Replaces `bytes` by the shorter form of `vector`.
pub fn encode(vector: &[f64], bytes: &mut Vec<u8>) {
    encode_counted(vector, count_stored(vector), bytes);
}

fn encode_counted(vector: &[f64], stored: usize, bytes: &mut Vec<u8>) {
    if dense_size(vector.len()) < sparse_size(stored) {
        bytes.clear();
        bytes.extend(vector.iter().flat_map(|value| value.to_le_bytes()));
    } else {
        encode_sparse(vector, stored, bytes);
    }
}

fn encode_sparse(vector: &[f64], stored: usize, bytes: &mut Vec<u8>) {
    let length = u32::try_from(vector.len()).expect("a vector has fewer than 2³² entries");
    // Every entry is written, and a zero is then overwritten by the next one. That is faster than
    // a branch which cannot be predicted, and needs room for one more entry.
    bytes.resize(sparse_size(stored + 1), 0);
    bytes[..MARKER_BYTES].fill(0);
    bytes[MARKER_BYTES..HEADER_BYTES].copy_from_slice(&length.to_le_bytes());
    let (entries, _) = bytes[HEADER_BYTES..].as_chunks_mut::<ENTRY_BYTES>();
    let mut kept = 0;
    for (index, value) in (0..length).zip(vector) {
        entries[kept][..INDEX_BYTES].copy_from_slice(&index.to_le_bytes());
        entries[kept][INDEX_BYTES..].copy_from_slice(&value.to_le_bytes());
        kept += usize::from(value.to_bits() != 0);
    }
    bytes.truncate(sparse_size(stored));
}

/// Returns the vector that `bytes` holds in either form. That is the memory of `bytes` where it can
/// be, and otherwise it is written to `buffer`.
pub fn decoded<'a>(bytes: &'a [u8], buffer: &'a mut Vec<f64>) -> &'a [f64] {
    // The cast fails for the sparse form, whose size is odd, and for memory that is not aligned.
    if cfg!(target_endian = "little")
        && let Ok(vector) = try_cast_slice(bytes)
    {
        return vector;
    }
    decode(bytes, buffer);
    buffer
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
