use nalgebra::DMatrix;

use super::{Instance, Split};

#[test]
fn parts_are_contiguous_with_the_longer_first() {
    let split = Split { size: 10, parts: 4 };
    assert_eq!([0, 1, 2, 3].map(|part| split.part(part)), [0..3, 3..6, 6..8, 8..10]);
    for (size, parts) in (0..20).flat_map(|size| (1..25).map(move |parts| (size, parts))) {
        let split = Split { size, parts };
        assert_eq!(split.union(0..parts), 0..size);
        assert!((0..size).all(|index| split.part(split.owner(index)).contains(&index)));
    }
}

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
        let instance = Instance::scenario(number, 7);
        assert_eq!(
            (instance.m, instance.n(), instance.x.iter().filter(|x| **x != 0.0).count()),
            (m, n, nonzeros)
        );
        let mut rows = DMatrix::zeros(n, 40);
        for (i, mut row) in rows.column_iter_mut().enumerate() {
            instance.row(i, row.as_mut_slice());
        }
        let departure = (rows.tr_mul(&rows) / energy - DMatrix::identity(40, 40)).amax();
        assert!(
            departure < if matches!(number, 1 | 5) { 0.2 } else { 1e-12 },
            "scenario {number}: {departure}"
        );
    }
}
