//! What the stored numbers of a dataset stand for, by NetCDF's attribute conventions.
//!
//! A stored number s stands for `scale_factor`·s + `add_offset`, unless it marks a missing value.
//! The marks and the valid range are compared with s itself, before it is scaled.

use std::ops::RangeInclusive;

use hdf5::Dataset;
use hdf5::types::{FloatSize, IntSize, TypeDescriptor};

use super::layouts::text_attribute;
use crate::error::{Result, refuse};

/// NetCDF's default fill value for both `float` and `double`, which is about 9.97e36.
const FLOAT_FILL: f64 = 15.0 * (1_u128 << 119) as f64;

#[derive(Default)]
pub struct Encoding {
    pub packing: Packing,
    missing: Vec<Missing>,
}

/// The map from a stored number to its value.
#[derive(Clone, Copy, PartialEq)]
pub struct Packing {
    /// The type that the stored integers really have, if `_Unsigned` contradicts the dataset's own.
    integers: Option<Integers>,
    scale: f64,
    offset: f64,
}

/// A type of integer, which holds `count` numbers from `lowest` upwards.
#[derive(Clone, Copy, PartialEq)]
struct Integers {
    lowest: f64,
    count: f64,
}

/// Stored numbers that mark a missing value.
#[derive(PartialEq)]
struct Missing {
    numbers: RangeInclusive<f64>,
    /// Completes the sentence "The number is …".
    reason: &'static str,
}

impl Default for Packing {
    fn default() -> Self {
        Self { integers: None, scale: 1.0, offset: 0.0 }
    }
}

impl Packing {
    fn of(dataset: &Dataset, kind: Option<&TypeDescriptor>) -> Result<Self> {
        let unsigned = text_attribute(dataset, "_Unsigned").map(|text| text.to_lowercase());
        let count_of = |size: &IntSize| 256.0_f64.powi(*size as i32);
        let integers = match (unsigned.as_deref(), kind) {
            (Some("true"), Some(TypeDescriptor::Integer(size))) => {
                Some(Integers { lowest: 0.0, count: count_of(size) })
            }
            (Some("false"), Some(TypeDescriptor::Unsigned(size))) => {
                Some(Integers { lowest: -count_of(size) / 2.0, count: count_of(size) })
            }
            _ => None,
        };
        let [scale] = fixed_numbers(dataset, "scale_factor")?.unwrap_or([1.0]);
        let [offset] = fixed_numbers(dataset, "add_offset")?.unwrap_or([0.0]);
        Ok(Self { integers, scale, offset })
    }

    /// Reads the bits of a stored integer as those of the type that it really has.
    fn with_true_sign(&self, stored: f64) -> f64 {
        match self.integers {
            Some(Integers { lowest, count }) if stored < lowest => stored + count,
            Some(Integers { lowest, count }) if stored >= lowest + count => stored - count,
            _ => stored,
        }
    }
}

/// The numbers in an attribute. There are none if the dataset lacks it.
fn numbers(dataset: &Dataset, name: &str) -> Result<Vec<f64>> {
    let Ok(attribute) = dataset.attr(name) else { return Ok(Vec::new()) };
    attribute.read_raw().or_else(|_| {
        refuse!("its attribute {name} does not hold real numbers; correct it, or remove it")
    })
}

/// The numbers in an attribute that must have `N` of them, if the dataset has it.
fn fixed_numbers<const N: usize>(dataset: &Dataset, name: &str) -> Result<Option<[f64; N]>> {
    match numbers(dataset, name)? {
        found if found.is_empty() => Ok(None),
        found => found.try_into().map(Some).or_else(|found: Vec<f64>| {
            refuse!("its attribute {name} has {} numbers, but must have {N}", found.len())
        }),
    }
}

/// The number that NetCDF stores for a missing value if there is no `_FillValue`. It is `None` for
/// single bytes, of which every value is valid, and for a dataset that is not NetCDF's.
fn default_fill(dataset: &Dataset, kind: &TypeDescriptor) -> Option<f64> {
    let fill = match kind {
        TypeDescriptor::Float(_) => FLOAT_FILL,
        TypeDescriptor::Integer(IntSize::U2) => f64::from(-i16::MAX),
        TypeDescriptor::Integer(IntSize::U4) => f64::from(-i32::MAX),
        TypeDescriptor::Integer(IntSize::U8) => (i64::MIN + 2) as f64,
        TypeDescriptor::Unsigned(IntSize::U2) => f64::from(u16::MAX),
        TypeDescriptor::Unsigned(IntSize::U4) => f64::from(u32::MAX),
        TypeDescriptor::Unsigned(IntSize::U8) => (u64::MAX - 1) as f64,
        _ => return None,
    };
    // NetCDF has signed its files only since version 4.4.1. An older one is known by the fill value
    // that it gave to HDF5.
    let is_signed = dataset.file().is_ok_and(|file| file.attr("_NCProperties").is_ok());
    let own_fill = dataset.dcpl().ok().and_then(|properties| properties.fill_value_as::<f64>());
    (is_signed || own_fill == Some(fill)).then_some(fill)
}

impl Encoding {
    pub fn of(dataset: &Dataset) -> Result<Self> {
        let kind = dataset.dtype().and_then(|kind| kind.to_descriptor()).ok();
        let packing = Packing::of(dataset, kind.as_ref())?;
        // An attribute may be a double although the data are in single precision.
        let as_stored = |number: f64| match kind {
            Some(TypeDescriptor::Float(FloatSize::U4)) => f64::from(number as f32),
            _ => packing.with_true_sign(number),
        };
        let mut missing = Vec::new();
        let mut add_marks = |marks: &[f64], reason| {
            // A NaN is refused in every format, so it needs no mark.
            for mark in marks.iter().filter(|mark| !mark.is_nan()).map(|&mark| as_stored(mark)) {
                missing.push(Missing { numbers: mark..=mark, reason });
            }
        };
        let fill = numbers(dataset, "_FillValue")?;
        add_marks(&fill, "its _FillValue");
        add_marks(&numbers(dataset, "missing_value")?, "its missing_value");
        if fill.is_empty() {
            let default = kind.as_ref().and_then(|kind| default_fill(dataset, kind));
            add_marks(default.as_slice(), "NetCDF's default _FillValue");
        }
        let mut add_limits = |[lowest, highest]: [f64; 2], reason| {
            let below = f64::MIN..=as_stored(lowest).next_down();
            let above = as_stored(highest).next_up()..=f64::MAX;
            let outside = [below, above].into_iter().filter(|numbers| !numbers.is_empty());
            missing.extend(outside.map(|numbers| Missing { numbers, reason }));
        };
        if let Some(limits) = fixed_numbers(dataset, "valid_range")? {
            add_limits(limits, "outside its valid_range");
        }
        if let Some([lowest]) = fixed_numbers(dataset, "valid_min")? {
            add_limits([lowest, f64::INFINITY], "below its valid_min");
        }
        if let Some([highest]) = fixed_numbers(dataset, "valid_max")? {
            add_limits([f64::NEG_INFINITY, highest], "above its valid_max");
        }
        Ok(Self { packing, missing })
    }

    /// The encoding of a virtual dataset, from its own and those of its sources. HDF5 passes on the
    /// stored numbers of the sources, but not their attributes.
    pub fn inheriting(mut self, sources: Vec<Self>) -> Result<Self> {
        let shared = sources.first().map(|first| first.packing).unwrap_or_default();
        let is_packed = |packing: Packing| packing != Packing::default();
        let contradicts = is_packed(self.packing) && is_packed(shared) && self.packing != shared;
        if contradicts || sources.iter().any(|source| source.packing != shared) {
            refuse!(
                "it is a virtual dataset whose sources differ, from each other or from it, in scale_factor, add_offset or _Unsigned; save the unpacked values"
            );
        }
        if is_packed(shared) {
            self.packing = shared;
        }
        for missing in sources.into_iter().flat_map(|source| source.missing) {
            if !self.missing.contains(&missing) {
                self.missing.push(missing);
            }
        }
        Ok(self)
    }

    /// Turns stored numbers into the values that they stand for, and refuses a missing one. `place`
    /// gives the indices in the dataset of the number at a position in `values`. The offset is real,
    /// so it is not added to imaginary parts.
    pub fn decode(
        &self,
        values: &mut [f64],
        are_imaginary: bool,
        place: impl Fn(usize) -> Vec<usize>,
    ) -> Result<()> {
        let Packing { integers, scale, offset } = self.packing;
        if integers.is_some() {
            values.iter_mut().for_each(|value| *value = self.packing.with_true_sign(*value));
        }
        for Missing { numbers, reason } in &self.missing {
            if let Some(position) = values.iter().position(|value| numbers.contains(value)) {
                refuse!(
                    "the value at {:?} (counting from 0) is missing, since the stored {:?} is {reason}; fill it in, or change that attribute if the number is data",
                    place(position),
                    values[position]
                );
            }
        }
        if self.packing != Packing::default() {
            let offset = if are_imaginary { 0.0 } else { offset };
            values.iter_mut().for_each(|value| *value = scale * *value + offset);
        }
        Ok(())
    }
}
