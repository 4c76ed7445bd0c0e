use nalgebra::DMatrix;

use super::{Partition, Planted, Tiling};

#[test]
fn scenarios_have_the_papers_shapes_and_row_norms() {
    let expected = [
        (500, 2000, 50, 2000.0 / 500_f64.sqrt()),
        (600, 2560, 20, 1.0),
        (1024, 2048, 122, 2.0),
        (200, 1000, 3, 1.0),
        (256, 1024, 32, 1024.0),
    ];
    for (number, (m, n, nonzeros, energy)) in (1..).zip(expected) {
        let planted = Planted::scenario(number, 7);
        assert_eq!(
            (planted.m, planted.n(), planted.x.iter().filter(|x| **x != 0.0).count()),
            (m, n, nonzeros)
        );
        let mut rows = DMatrix::zeros(n, 40);
        for (i, mut row) in rows.column_iter_mut().enumerate() {
            planted.row(i, row.as_mut_slice());
        }
        let departure = (rows.tr_mul(&rows) / energy - DMatrix::identity(40, 40)).amax();
        assert!(
            departure < if matches!(number, 1 | 5) { 0.2 } else { 1e-12 },
            "scenario {number}: {departure}"
        );
    }
}

#[test]
fn uneven_and_empty_blocks_tile_the_matrix() {
    let tiling = Tiling::new(Partition::Column, [3, 0, 1, 6].into_iter(), 5);
    assert_eq!((tiling.m, tiling.n, tiling.nodes()), (5, 10, 4));
    assert_eq!([2, 3, 4, 9].map(|j| tiling.owner(0, j)), [0, 2, 3, 3]);
    assert_eq!(Vec::from_iter(tiling.parts(1..4).map(|part| part.columns)), [0..0, 0..1, 1..7]);
}
