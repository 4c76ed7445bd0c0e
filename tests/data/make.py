"""Saves one small problem as NumPy, SciPy and h5py users do. Run it in this folder."""

import gzip
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import scipy.io
import scipy.sparse as sparse

A = np.array([[1, 0, 2, 0, 5], [0, 3, 4, 0, 0], [6, 0, 0, 7, 1]], dtype=float)
b = np.array([5.0, 4.0, 6.0])

np.save("A-c.npy", A)
np.save("A-fortran-big-endian.npy", np.asfortranarray(A.astype(">f4")))
np.save("A-half.npy", A.astype("f2"))
np.save("b.npy", b.astype("i2").reshape(1, 3))
np.savez("Ab-plain.npz", A=A, b=b)
np.savez_compressed("Ab-compressed.npz", A=A.astype("u1"), b=b.reshape(3, 1))
for layout in ("csr", "csc", "coo"):
    sparse.save_npz(f"A-{layout}.npz", sparse.coo_matrix(A).asformat(layout))
scipy.io.savemat("Ab-v6.mat", {"A": A, "b": b})
scipy.io.savemat("Ab-v7-sparse.mat", {"A": sparse.csc_matrix(A), "b": b}, do_compression=True)
scipy.io.mmwrite("A-array.mtx", A)
scipy.io.mmwrite("A-coordinate.mtx", sparse.coo_matrix(A))
np.savetxt("A-savetxt.txt", A)
Path("A-savetxt.gz").write_bytes(gzip.compress(Path("A-savetxt.txt").read_bytes(), mtime=0))
scipy.io.savemat("Ab-v4.mat", {"b": b, "A": A.astype("i2")}, format="4")
scipy.io.savemat("Ab-v4-sparse.mat", {"A": sparse.csc_matrix(A), "b": b}, format="4")
fields = {"title": "a problem", "A": sparse.csc_matrix(A), "none": [], "aux": {"b": b}}
scipy.io.savemat("struct-v6.mat", {"Problem": fields})
scipy.io.savemat("struct-v7.mat", {"Problem": fields}, do_compression=True)

book = openpyxl.Workbook()
for row in [["Measured in May"], [], [None, "site", *"pqrst", "y"]]:
    book.worksheets[0].append(row)
for site, values, entry in zip(["Bonn", "Cork", "Oslo"], A, b, strict=True):
    book.worksheets[0].append([None, site, *values, entry])
links = book.create_sheet("links")
for link in [["from", "to"], [1, 2], [2, 3]]:
    links.append(link)
book.save("table.xlsx")

# A virtual dataset that grows: each row has a source of its own, with its number in the name.
with h5py.File("Ab-virtual-numbered.h5", "w") as file:
    file.update({f"row{i}": row[None] for i, row in enumerate(A)}, b=b)
    whole = h5py.h5s.create_simple(A.shape, (h5py.h5s.UNLIMITED, 5))
    rows = whole.copy()
    rows.select_hyperslab((0, 0), (h5py.h5s.UNLIMITED, 1), block=(1, 5))
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_virtual(rows, b".", b"row%b", h5py.h5s.create_simple((1, 5)))
    h5py.h5d.create(file.id, b"A", h5py.h5t.NATIVE_DOUBLE, whole, creation)

# As JLD2 lays out a SparseMatrixCSC.
with h5py.File("Ab-like-jld2.h5", "w", userblock_size=512) as file:
    csc = sparse.csc_matrix(A)
    arrays = {"colptr": csc.indptr + 1, "rowval": csc.indices + 1, "nzval": csc.data}
    kind = np.dtype([("m", "i8"), ("n", "i8"), *((name, h5py.ref_dtype) for name in arrays)])
    references = [file.create_dataset(f"_{name}", data=data).ref for name, data in arrays.items()]
    file.update(A=np.array((*A.shape, *references), dtype=kind), b=b)
with open("Ab-like-jld2.h5", "r+b") as header:
    header.write(b"HDF5-based Julia Data Format, version 0.1.1")

for name, options in {
    "gzip-big-endian": {"dtype": ">i4", "compression": "gzip", "shuffle": True, "chunks": (2, 2)},
    "lzf-half": {"dtype": "f2", "compression": "lzf", "chunks": (1, 5)},
    "chunked-long-double": {"dtype": np.longdouble, "chunks": (2, 3)},
}.items():
    with h5py.File(f"Ab-{name}.h5", "w") as file:
        file.create_dataset("A", data=A, **options)
        file["b"] = b.reshape(1, 3)
for layout in ("csr", "csc"):
    with h5py.File(f"Ab-{layout}.h5", "w") as file:
        matrix, group = sparse.coo_matrix(A).asformat(layout), file.create_group("A")
        group.update(data=matrix.data, indices=matrix.indices, indptr=matrix.indptr)
        group.attrs.update({"shape": A.shape, "encoding-type": f"{layout}_matrix"})
        file["b"] = b
for name, opener in {"reversed": h5py.File, "newest": partial(h5py.File, libver="latest")}.items():
    with opener(f"{name}.h5", "w") as file:
        file.create_dataset("A", data=A.T if name == "reversed" else A, compression="gzip")
        file["b"] = b
with h5py.File("virtual.h5", "w") as file:
    mapping = h5py.VirtualLayout(A.shape, float)
    mapping[:] = h5py.VirtualSource("absent.h5", "A", A.shape)
    file.create_virtual_dataset("A", mapping)
    file["b"] = b

# Rows of very different sizes, in a sparse A with weights: the data of most version 1 checkpoints.
rng = np.random.default_rng(1)
uneven = rng.standard_normal((7, 14)) * (rng.random((7, 14)) < 0.7) * np.logspace(0, 2, 7)[:, None]
with h5py.File("uneven.h5", "w") as file:
    stored = sparse.csc_matrix(uneven)
    group = file.create_group("A")
    group.update(data=stored.data, indices=stored.indices, indptr=stored.indptr)
    group.attrs.update({"shape": stored.shape, "encoding-type": "csc_matrix"})
    file.update(b=uneven[:, 3] + 2 * uneven[:, 8], weights=rng.uniform(0.5, 2, 14))

# A complex problem. Its matrix is Hermitian, so that Matrix Market stores one triangle.
C = np.array([[2, 1 - 1j, 0], [1 + 1j, 3, 2j], [0, 0 - 2j, 1]])
np.save("complex-A.npy", C)
np.save("complex-b.npy", np.array([1 + 2j, -3, 4j]))
np.save("complex-A-fortran-single.npy", np.asfortranarray(C.astype(">c8")))
np.savez_compressed("complex-A-compressed.npz", A=C)
sparse.save_npz("complex-A-csr.npz", sparse.csr_matrix(C))
scipy.io.savemat("complex-A-v6.mat", {"A": C})
scipy.io.savemat("complex-A-v4.mat", {"A": C}, format="4")
scipy.io.savemat("complex-A-v4-sparse.mat", {"A": sparse.csc_matrix(C)}, format="4")
scipy.io.savemat("complex-A-v7-sparse.mat", {"A": sparse.csc_matrix(C)}, do_compression=True)
scipy.io.mmwrite("complex-A-array.mtx", C)
scipy.io.mmwrite("complex-A-hermitian.mtx", sparse.coo_matrix(C), symmetry="hermitian")
with h5py.File("complex-A-h5py.h5", "w") as file:
    file.create_dataset("A", data=C.astype("c8"), compression="gzip")
# As MATLAB's -v7.3 and Octave's -hdf5 lay them out.
pair, stored = np.dtype([("real", "f8"), ("imag", "f8")]), sparse.csc_matrix(C)
with h5py.File("complex-A-like-matlab.h5", "w") as file:
    group = file.create_group("A")
    group.update(data=stored.data.view(pair), ir=stored.indices, jc=stored.indptr)
    group.attrs["MATLAB_sparse"] = 3
with h5py.File("complex-A-like-octave.h5", "w") as file:
    group = file.create_group("A")
    group.update(type=np.bytes_("complex matrix"), value=C.T.copy().view(pair))
    group.attrs["OCTAVE_NEW_FORMAT"] = 1

# Columns and right-hand sides far from a mean of zero: the data of the version 2 files.
rng = np.random.default_rng(2)
uncentred = rng.standard_normal((40, 90)) + rng.uniform(1, 5, 90)
np.savez_compressed("uncentred.npz", A=uncentred.round(1), b=rng.normal(20, 1, 40).round(2))
np.save("uncentred-B.npy", rng.normal(20, 1, (40, 3)).round(2))
