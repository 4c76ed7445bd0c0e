//! NumPy's `.npy` and `.npz`, and the sparse matrices that SciPy saves as `.npz`.

use std::io::{self, Read, Write};
use std::path::Path;

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar, WriterBuilder};
use num_complex::Complex64;
use pulp::bytemuck::cast_slice;
use zip::CompressionMethod;

use super::NOT_NUMBERS;
use super::raw::{Cursor, Kind, Number, Packing, Raw, Stream, damaged};
use crate::error::{Error, Result, refuse};
use crate::io::catalog::Catalog;
use crate::io::compressed::{Compressed, Rows};
use crate::io::matrix::Matrix;
use crate::io::tiles::{Store, Tiles};

pub fn open_npy(path: &Path) -> Result<Matrix> {
    dense(&Stream::whole(path)?)
}

/// Writes a `.npy` file, from pieces of its values in column-major order. With two `parts` they are
/// complex, and each real part is followed by its imaginary one.
pub fn write_npy(
    file: &mut impl Write,
    shape: &[usize],
    parts: usize,
    pieces: impl Iterator<Item = Vec<f64>>,
) -> io::Result<()> {
    if parts == 1 {
        return write_values(file, shape, pieces.flatten());
    }
    let complex = |piece: Vec<f64>| cast_slice::<f64, Complex64>(&piece).to_vec();
    write_values(file, shape, pieces.flat_map(complex))
}

fn write_values<T: npyz::AutoSerialize>(
    file: &mut impl Write,
    shape: &[usize],
    values: impl Iterator<Item = T>,
) -> io::Result<()> {
    let shape = shape.iter().map(|&size| size as u64).collect::<Vec<_>>();
    let order = if shape.len() > 1 { Order::Fortran } else { Order::C };
    let options = npyz::WriteOptions::<T>::new().default_dtype().shape(&shape).order(order);
    let mut writer = options.writer(file).begin_nd()?;
    writer.extend(values)?;
    writer.finish()
}

fn dense(stream: &Stream) -> Result<Matrix> {
    Matrix::of_parts(numbers(stream, 0)?.0.is_complex(), |part| {
        let (raw, reversed) = numbers(stream, part)?;
        let is_boolean = raw.is_boolean();
        let mut matrix = Tiles::matrix(raw);
        matrix.is_boolean = is_boolean;
        Ok(if reversed { matrix.transposed() } else { matrix })
    })
}

/// Reads the header, and leaves the cursor at the data. The parser of `npyz` trusts the length that
/// it is told, and takes exponential time over nested brackets. So it is given only the header of a
/// plain array.
fn read_header(cursor: &mut Cursor) -> Result<NpyHeader> {
    let mut start = [0; 8];
    let mut length = [0; 4];
    cursor.read_exact(&mut start).map_err(damaged)?;
    cursor.read_exact(&mut length[..if start[6] == 1 { 2 } else { 4 }]).map_err(damaged)?;
    let Ok(length) = u16::try_from(u32::from_le_bytes(length)) else {
        return Err(damaged("its header claims to be longer than any array's"));
    };
    let mut text = vec![0; length.into()];
    cursor.read_exact(&mut text).map_err(damaged)?;
    // Python 2 wrote sizes as 20L.
    for k in 1..text.len() {
        if text[k] == b'L' && text[k - 1].is_ascii_digit() {
            text[k] = b' ';
        }
    }
    let words = String::from_utf8_lossy(&text);
    if words.contains("'|O") {
        refuse!(
            "it is a pickled Python object; save an array of numbers, or a sparse matrix with scipy.sparse.save_npz"
        );
    } else if words.contains("[(") {
        refuse!("it is an array of records; save it as a plain array of doubles");
    }
    let is_plain = words.matches(['{', '(', '[']).count() == 2;
    let whole = [b"\x93NUMPY\x01\0", &length.to_le_bytes()[..], &text].concat();
    let header = is_plain.then(|| NpyHeader::from_reader(&whole[..]).ok()).flatten();
    header
        .filter(|_| start.starts_with(b"\x93NUMPY"))
        .ok_or_else(|| damaged("its header makes no sense"))
}

/// Opens the real parts (0) or the imaginary ones (1) of the array. The second result is true if
/// the array is column-major, so that its dimensions have been reversed.
fn numbers(stream: &Stream, part: usize) -> Result<(Raw, bool)> {
    let mut cursor = stream.open()?;
    let header = read_header(&mut cursor)?;
    let DType::Plain(dtype) = header.dtype() else { refuse!("{NOT_NUMBERS}") };
    let part = (dtype.type_char() == TypeChar::Complex).then_some(part);
    let bytes = dtype.size_field() as usize >> part.iter().count();
    let kind = match (dtype.type_char(), bytes) {
        (TypeChar::Float | TypeChar::Complex, 2 | 4 | 8) => Kind::Float,
        (TypeChar::Int, 1 | 2 | 4 | 8) => Kind::Signed,
        (TypeChar::Uint, 1 | 2 | 4 | 8) => Kind::Unsigned,
        (TypeChar::Bool, 1) => Kind::Boolean,
        (TypeChar::Float | TypeChar::Complex, _) => {
            refuse!("its extended precision differs from machine to machine; save it as float64")
        }
        _ => refuse!("{NOT_NUMBERS}"),
    };
    let (mut shape, reversed): (Vec<_>, _) = (
        header.shape().iter().map(|&size| size as usize).collect(),
        header.order() == Order::Fortran,
    );
    if reversed {
        shape.reverse();
    }
    let number = Number { kind, bytes, big_endian: dtype.endianness() == Endianness::Big };
    Ok((Raw::new(stream, cursor.position, number, shape, part)?, reversed))
}

pub struct Archive(Vec<(String, Stream)>);

impl Archive {
    pub fn open(path: &Path) -> Result<Self> {
        let mut zip =
            zip::ZipArchive::new(std::fs::File::open(path).map_err(damaged)?).map_err(damaged)?;
        let mut members = Vec::new();
        for index in 0..zip.len() {
            let member = zip.by_index_raw(index).map_err(damaged)?;
            let name = member.name().map_err(damaged)?;
            let Some(name) = name.strip_suffix(".npy") else {
                refuse!(
                    "this ZIP archive is no .npz, for it holds {name}; unpack it, or if it is a spreadsheet save it as .xlsx or CSV"
                );
            };
            if member.encrypted()
                || ![CompressionMethod::STORE, CompressionMethod::DEFLATE]
                    .contains(&member.compression())
            {
                refuse!(
                    "its member {name} is encrypted, or packed by bzip2 or another method that NumPy does not use; save it with numpy.savez_compressed"
                );
            }
            let packing = Packing::Zip {
                deflated: member.compression() != CompressionMethod::STORE,
                crc: member.crc32(),
            };
            let start = member.data_start().ok_or_else(|| damaged("a member has no start"))?;
            let length = member.compressed_size().min(Stream::whole(path)?.length);
            members.push((name.to_owned(), Stream { path: path.into(), start, length, packing }));
        }
        Ok(Self(members))
    }

    fn member(&self, name: &str) -> Result<&Stream> {
        let found = self.0.iter().find(|(other, _)| other == name);
        found
            .map(|(_, stream)| stream)
            .ok_or_else(|| Error::Input(format!("the sparse matrix lacks its `{name}`")))
    }

    pub fn is_sparse_matrix(&self) -> bool {
        ["format", "shape", "data"].iter().all(|name| self.member(name).is_ok())
    }

    pub fn sparse_matrix(&self) -> Result<Matrix> {
        Matrix::of_parts(numbers(self.member("data")?, 0)?.0.is_complex(), |part| {
            self.sparse_part(part)
        })
    }

    fn sparse_part(&self, part: usize) -> Result<Matrix> {
        let mut cursor = self.member("format")?.open()?;
        let mut format = Vec::new();
        read_header(&mut cursor)?;
        cursor.take(64).read_to_end(&mut format).map_err(damaged)?;
        format.retain(|&byte| byte != 0);
        let [m, n] = dense(self.member("shape")?)?.read_integers()?[..] else {
            refuse!("it is not two-dimensional")
        };
        let (m, n) = (m as usize, n as usize);
        let store =
            |name| Ok::<Box<dyn Store>, Error>(Box::new(numbers(self.member(name)?, part)?.0));
        let sparse = |shape, rows, columns| {
            Compressed::matrix(shape, rows, store(columns)?, store("data")?, 0)
        };
        match &format[..] {
            b"csr" => sparse([m, n], Rows::Starts(store("indptr")?), "indices"),
            b"csc" => Ok(sparse([n, m], Rows::Starts(store("indptr")?), "indices")?.transposed()),
            b"coo" => sparse([m, n], Rows::Listed(store("row")?), "col"),
            _ => refuse!(
                "its sparse format is {}; save A.tocsc() instead",
                String::from_utf8_lossy(&format)
            ),
        }
    }
}

impl Catalog for Archive {
    fn names(&self) -> Vec<String> {
        self.0.iter().map(|(name, _)| name.clone()).collect()
    }

    fn find(&self, name: &str) -> Result<Option<Matrix>> {
        self.member(name).ok().map(dense).transpose()
    }
}
