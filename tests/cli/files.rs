//! Matrix Market files from other programs.

use std::fs::File;

use mpcg::market::{read_columns, read_matrix};

use crate::support::{Folder, shared_files};

#[test]
fn a_general_file_with_one_triangle_is_read_only_as_storage_says() {
    let folder = Folder::new();
    folder.write("A.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 3\n1 1 4\n1 2 1\n2 2 3");
    folder.write("b.mtx", "%%MatrixMarket vector array real general\n2\n6\n7");
    // As it stands the matrix is valid too: its second row is fixed.
    folder.refuse("solve A.mtx --rhs b.mtx", "`storage`");
    folder.write("p.toml", "[matrix]\nstorage = 'full'");
    folder.succeed("solve A.mtx --rhs b.mtx --policy p.toml --out x.mtx");
    assert!((folder.vector("x.mtx")[1] - 7.0 / 3.0).abs() < 1e-7);
    folder.write("p.toml", "[matrix]\nstorage = 'upper'");
    folder.succeed("solve A.mtx --rhs b.mtx --policy p.toml --out x.mtx");
    assert!(folder.relative_residual("A.mtx", Some("b.mtx"), "x.mtx") <= 1e-8);

    folder.write(
        "A.mtx",
        "%%MatrixMarket matrix coordinate real general\n3 3 5\n1 1 4\n1 2 1\n2 2 3\n2 3 1\n3 3 5",
    );
    folder.write("full.toml", "[matrix]\nstorage = 'full'");
    folder.write("lower.toml", "[matrix]\nstorage = 'lower'");
    for command in [
        "solve A.mtx",
        "solve A.mtx --policy lower.toml",
        "inspect A.mtx",
        "tune A.mtx",
        "train A.mtx --out m",
    ] {
        folder.refuse(command, "`storage`");
    }
    let summary = folder.succeed("inspect A.mtx --policy p.toml --json").json();
    assert!(summary["nnz"] == 7 && summary["pseudo_diameter"] == 2 && summary["fault"].is_null());
    folder.succeed("solve A.mtx --policy p.toml --out x.mtx");
    assert!(folder.relative_residual("A.mtx", None, "x.mtx") <= 1e-8);
    folder.refuse("solve A.mtx --policy full.toml", "not symmetric");
}

#[test]
fn invalid_public_files_are_refused_with_a_line() {
    let folder = Folder::new();
    for path in shared_files("matrix-market/invalid") {
        folder.copy(&path, "A.mtx");
        assert_eq!(folder.refuse("inspect A.mtx --json", "A.mtx, line ").json()["status"], -17);
        assert!(read_columns(File::open(&path).unwrap(), "b.mtx", 4).is_err(), "{path:?}");
    }
}

#[test]
fn valid_public_files_are_read_unless_they_hold_no_real_square_matrix() {
    for path in shared_files("matrix-market/valid") {
        let name = path.file_name().unwrap().to_str().unwrap();
        let open = || File::open(&path).unwrap();
        let refusals = [
            ("pattern", "no values"),
            ("skew", "not definite"),
            ("complex", "complex;"),
            ("vector", "square"),
            ("10_20", "square"),
            ("matrix_array", "square"),
        ];
        match (read_matrix(open(), "A.mtx"), refusals.iter().find(|(word, _)| name.contains(word))) {
            (Err(error), Some((_, cause))) => assert!(error.to_string().contains(cause), "{name}: {error}"),
            (Ok(matrix), None) if name.contains("nist_ex1") => {
                assert_eq!(
                    matrix.times(&[1.0; 5]),
                    [7.0, 10.5, 0.015, 250.5 - 280.0 + 33.32, 12.0],
                    "{name}"
                );
            }
            (Ok(matrix), None) if name.contains("hilbert") => {
                assert!(
                    matrix
                        .entries()
                        .all(|(row, column, value)| (value * (row + column + 1) as f64 - 1.0).abs() < 1e-12)
                );
            }
            (Ok(_), None) => {}
            (outcome, _) => panic!("{name}: {outcome:?}"),
        }
        if name.starts_with("vector") {
            assert_eq!(read_columns(open(), name, 4).unwrap().values(), [101.0, 202.0, 0.0, 404.0]);
        }
    }
}
