//! Formats that are recognised but not read, and how to convert each into one that is.

use std::path::Path;

use crate::error::{Result, refuse};
use crate::io::output::extension;

pub const UNPACK: &str = "unpack it first";
pub const AS_GRAPH: &str = "save the graph as an edge list or as GraphML";
const AS_ARRAY: &str = "save it as HDF5, .npy or CSV";
const FROM_OCTAVE: &str = "save with -v7 or -hdf5 instead";
const FROM_NETCDF: &str = "convert it to NetCDF-4, which is HDF5, with `nccopy -k nc4 OLD NEW`";
const FROM_NIFTI: &str =
    "in Python, convert it with numpy.save(NEW, nibabel.load(OLD).get_fdata())";
const FROM_TIFF: &str = "in Python, convert it with numpy.save(NEW, tifffile.imread(OLD))";
const FROM_SEGY: &str = "in Python, convert it to a row for each trace with numpy.save(NEW, segyio.open(OLD, ignore_geometry=True).trace.raw[:])";
const FROM_CFL: &str = "in Python, convert NAME.cfl and NAME.hdr with numpy.save(NEW, numpy.fromfile('NAME.cfl', 'complex64').reshape(numpy.loadtxt('NAME.hdr', int, max_rows=1, skiprows=1), order='F').squeeze())";

/// A format in which every file has one of the `marks` at the byte `offset`.
struct Foreign {
    offset: usize,
    marks: &'static [&'static [u8]],
    /// Completes the sentence "This is …".
    kind: &'static str,
    advice: &'static str,
}

const fn starting(
    marks: &'static [&'static [u8]],
    kind: &'static str,
    advice: &'static str,
) -> Foreign {
    Foreign { offset: 0, marks, kind, advice }
}

/// The formats whose marks no format that is read can have.
const BY_FIRST_BYTES: &[Foreign] = &[
    starting(
        &[crate::checkpoint::SIGNATURE],
        "a checkpoint",
        "pass it with --checkpoint and --resume",
    ),
    starting(&[b"# Created by Octave", b"Octave-1-"], "Octave's own format", FROM_OCTAVE),
    starting(&[b"BZh"], "compressed with bzip2", UNPACK),
    starting(&[b"\xfd7zXZ"], "compressed with xz", UNPACK),
    starting(&[b"\x28\xb5\x2f\xfd"], "compressed with Zstandard", UNPACK),
    starting(
        &[b"\xd0\xcf\x11\xe0"],
        "an old or encrypted Excel workbook",
        "save it as plain .xlsx or CSV",
    ),
    starting(&[b"PAR1\x15"], "Parquet", AS_ARRAY),
    starting(&[b"ARROW1"], "Arrow or Feather", AS_ARRAY),
    starting(&[b"\x80\x04\x95", b"\x80\x05\x95"], "a Python pickle", AS_ARRAY),
    starting(&[b"X\n\0\0\0"], "R's .rds", AS_ARRAY),
    starting(&[b"RDX3\n"], "R's .RData", AS_ARRAY),
    starting(&[b"CDF\x01", b"CDF\x02", b"CDF\x05"], "classic NetCDF", FROM_NETCDF),
    starting(&[b"\x0e\x03\x13\x01"], "HDF4", AS_ARRAY),
    starting(&[b"SIMPLE  ="], "FITS", AS_ARRAY),
    starting(&[b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"], "a TIFF image", FROM_TIFF),
    starting(&[b"\x89PNG", b"\xff\xd8\xff"], "a PNG or JPEG image", AS_ARRAY),
    starting(&[b"{\"", b"[{\""], "JSON", "save an array as CSV, and a graph as an edge list"),
    starting(&[b"*Vertices", b"*vertices", b"*Network", b"*network"], "a Pajek network", AS_GRAPH),
    starting(&[b"LEDA.GRAPH"], "a LEDA graph", AS_GRAPH),
    starting(&[b">>graph6<<", b">>sparse6<<"], "a graph in graph6 or sparse6", AS_GRAPH),
];

/// The formats whose marks lie further in, where the data of another format could equal them.
const BY_LATER_BYTES: &[Foreign] = &[
    Foreign {
        offset: 257,
        marks: &[b"ustar\0", b"ustar  \0"],
        kind: "a tar archive",
        advice: UNPACK,
    },
    Foreign {
        offset: 344,
        marks: &[b"n+1\0", b"ni1\0"],
        kind: "a NIfTI image",
        advice: FROM_NIFTI,
    },
    Foreign { offset: 4, marks: &[b"n+2\0", b"ni2\0"], kind: "a NIfTI image", advice: FROM_NIFTI },
    Foreign { offset: 128, marks: &[b"DICM\x02\0"], kind: "a DICOM image", advice: AS_ARRAY },
];

fn refuse_any(formats: &[Foreign], head: &[u8]) -> Result<()> {
    for Foreign { offset, marks, kind, advice } in formats {
        let rest = head.get(*offset..).unwrap_or_default();
        if marks.iter().any(|mark| rest.starts_with(mark)) {
            refuse!("this is {kind}; {advice}");
        }
    }
    Ok(())
}

/// Refuses a file that starts with `head`, if it is surely of a foreign format.
pub fn refuse_certain(path: &Path, head: &[u8]) -> Result<()> {
    // A .cfl file holds bare numbers, so only its name can tell. Its header would pass for a table.
    let is_cfl_header = extension(path) == "hdr" && head.starts_with(b"# Dimensions");
    if extension(path) == "cfl" || is_cfl_header {
        refuse!("this belongs to an array in BART's .cfl format; {FROM_CFL}");
    }
    refuse_any(BY_FIRST_BYTES, head)
}

/// Refuses a file that starts with `head`, if it is likely to be of a foreign format. It must not
/// have the signature of a binary format that is read.
pub fn refuse_likely(head: &[u8]) -> Result<()> {
    refuse_any(BY_LATER_BYTES, head)?;
    if is_segy(head) {
        refuse!("this is SEG-Y; {FROM_SEGY}");
    }
    Ok(())
}

/// SEG-Y has no signature. It starts with 3200 bytes of text, in EBCDIC or ASCII, whose lines begin
/// with C or are blank. The binary header that follows has a small code for the type of the samples.
fn is_segy(head: &[u8]) -> bool {
    const TYPE_CODE: usize = 3224;
    const EBCDIC_C: u8 = 0xc3;
    const EBCDIC_SPACE: u8 = 0x40;
    let has_code = matches!(head.get(TYPE_CODE..TYPE_CODE + 2), Some([0, 1..=16] | [1..=16, 0]));
    // Text in UTF-16 could have a tab or a line ending there, but it has zeros from its start.
    has_code && matches!(head, [b'C' | b' ' | EBCDIC_C | EBCDIC_SPACE, 1..=u8::MAX, ..])
}
