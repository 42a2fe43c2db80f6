use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::*;
use crate::{ErrorKind, Result};

fn read_vector(input: &[u8], name: &str, length: usize) -> Result<Vec<f64>> {
    Ok(read_columns(input, name, length)?.values().to_vec())
}

const EXPECTED: [[f64; 3]; 3] = [[4.0, -1.0, 0.0], [-1.0, 5.0, 2.0], [0.0, 2.0, 6.0]];
const LOWER: &str =
    "%%MatrixMarket matrix coordinate real symmetric\n3 3 5\n1 1 4\n2 1 -1\n2 2 5\n3 2 2\n3 3 6\n";

fn dense(bytes: &[u8]) -> [[f64; 3]; 3] {
    let mut dense = [[0.0; 3]; 3];
    for (row, column, value) in read_matrix(bytes, "A.mtx").unwrap().entries() {
        dense[row][column] += value;
    }
    dense
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_layout_gives_the_same_matrix() {
    for text in [
        LOWER,
        &format!("Stiffness, step 3\n\n{LOWER}"),
        "%%MatrixMarket matrix coordinate integer symmetric\n3 3 5\n1 1 4\n1 2 -1\n2 2 5\n2 3 2\n3 3 6",
        "%%MatrixMarket matrix coordinate real symmetric\n3 3 6\n1 1 4\n1 2 -1\n2 1 0\n2 2 5\n3 2 2\n3 3 6",
        "%%MatrixMarket matrix coordinate real general\n3 3 8\n3 3 1\n1 1 4\n1 2 -1\n2 1 -1\n2 2 5\n2 3 2\n3 2 2\n3 3 5",
        "%%MatrixMarket matrix array real symmetric\n3 3\n4\n-1\n0\n5\n2\n6\n",
        "%%MatrixMarket matrix array real general\n3 3\n4 -1 0 -1\n5 2 0 2 6\n",
        "\n %matrixmarket MATRIX Coordinate\tReal Symmetric\n% é\n\n3 3 5 % sizes\n1\t1\t0.4D+01\n%\n\n\
         2 1 -1.\n2.0 2.000e+00 +.5d1\n3 2 0.2+001\n 3 3 6E0 \n\u{1a}",
    ] {
        assert_eq!(dense(text.as_bytes()), EXPECTED, "{text}");
    }
    let by_columns = b"%%MatrixMarket matrix array real general\n3 3\n1 2 3 4 5 6 7 8 9";
    assert_eq!(dense(by_columns)[0], [1.0, 4.0, 7.0]);
}

#[test]
fn every_encoding_gives_the_same_matrix() {
    let marked = format!("\u{feff}{}", LOWER.replace('\n', "\r\n"));
    for bytes in [
        marked.clone().into_bytes(),
        LOWER.replace('\n', "\r").into_bytes(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        gzip(marked.as_bytes()),
        [gzip(&LOWER.as_bytes()[..60]), gzip(&LOWER.as_bytes()[60..])].concat(),
    ] {
        assert_eq!(dense(&bytes), EXPECTED);
    }
    let compressed = gzip(LOWER.as_bytes());
    assert!(read_matrix(&compressed[..compressed.len() - 6], "A.mtx.gz").is_err());
}

#[test]
fn refusals_name_the_line_and_the_cause() {
    for (old, new, line, cause) in [
        (LOWER, "", 1, "empty"),
        ("%%MatrixMarket", "", 2, "expected a banner"),
        ("real", "complex", 1, "complex"),
        ("real", "pattern", 1, "no values"),
        ("symmetric\n3 3", "general\n3 4", 2, "square"),
        ("3 3 5", "3 3", 2, "rows columns entries"),
        ("3 3 5", "3 3 4", 7, "more entries than the 4"),
        ("3 3 5", "2000000000 2000000000 9000000000000000000", 7, "ends after 5 of"),
        ("3 3 5", "2000000000 2000000000 5", 2, "cannot fill the diagonal"),
        ("3 3 5", "9000000000 9000000000 5", 2, "too large"),
        ("2 1 -1", "2 0 -1", 4, "counts from 1"),
        ("2 1 -1", "4 1 -1", 4, "row 4 is beyond"),
        ("2 1 -1", "2.5 1 -1", 4, "whole number"),
        ("2 1 -1", "2 1 -1,5", 4, "decimal point"),
        ("2 1 -1", "2 1 1-2", 4, "not a number"),
        ("2 1 -1", "2 1 NaN", 4, "finite"),
        ("2 1 -1", "2 1 1e999", 4, "finite"),
        ("2 1 -1", "2 1 -1 0", 4, "row column value"),
        ("3 2 2", "1 2 -1", 6, "write `general`"),
    ] {
        for line_end in ["\n", "\r\n"] {
            let text = LOWER.replacen(old, new, 1).replace('\n', line_end);
            let error = read_matrix(text.as_bytes(), "A.mtx").expect_err(&text);
            let message = error.to_string();
            assert_eq!(error.kind(), ErrorKind::MatrixFile);
            assert!(
                message.starts_with(&format!("A.mtx, line {line}:")) && message.contains(cause),
                "{message}"
            );
        }
    }
}

#[test]
fn vectors_come_in_five_shapes() {
    for text in [
        "matrix array real general\n3 1\n1\n0\n3",
        "matrix array integer general\n1 3\n1 0 3",
        "matrix coordinate real general\n3 1 2\n3 1 3\n1 1 1",
        "vector array real general\n3\n1\n0\n3",
        "vector coordinate real general\n3 2\n1 1\n3 3",
    ] {
        let text = format!("%%MatrixMarket {text}");
        assert_eq!(read_vector(text.as_bytes(), "b.mtx", 3).unwrap(), [1.0, 0.0, 3.0]);
        assert!(
            read_vector(text.as_bytes(), "b.mtx", 4).unwrap_err().to_string().contains("vector of 4 entries")
        );
    }
}

#[test]
fn what_is_written_reads_back_exactly() {
    let vector = [0.1 + 0.2, -1e-310, f64::MAX];
    let mut bytes = Vec::new();
    write_columns(&mut bytes, &vector, 1, "two\nlines").unwrap();
    assert_eq!(read_vector(&bytes[..], "x.mtx", 3).unwrap(), vector);

    bytes.clear();
    write_symmetric(&mut bytes, &read_matrix(LOWER.as_bytes(), "A.mtx").unwrap().to_csr().unwrap(), "")
        .unwrap();
    assert_eq!(dense(&bytes), EXPECTED);
}

#[test]
fn tidy_lines_read_as_any_others_do() {
    let mut rng = fastrand::Rng::with_seed(1);
    let values: Vec<f64> = (0..20_000).map(|_| f64::from_bits(rng.u64(1..f64::MAX.to_bits()))).collect();
    // A comment sends a line down the general path.
    for end in ["\n", " \r\n", " %\n"] {
        let lines = values.iter().zip(1..).map(|(value, row)| format!(" {row}\t{row}  {value:e}{end}"));
        let text = "%%MatrixMarket matrix coordinate real general\n20000 20000 20000\n".to_owned()
            + &lines.collect::<String>();
        let matrix = read_matrix(text.as_bytes(), "A.mtx").unwrap();
        assert!(matrix.entries().eq(values.iter().enumerate().map(|(row, &value)| (row, row, value))));
        let error = read_matrix(text.replace(" 19000\t", " 20001\t").as_bytes(), "A.mtx").unwrap_err();
        assert!(error.to_string().contains("line 19002: row 20001 is beyond"), "{error}");
    }
}

#[test]
fn plain_lists_give_the_same_vector() {
    for text in [
        "1.5\n-2\n3\n4",
        "Load, step 3\n\nb\r\n1.5\r\n\r\n-2 # held\r\n3\r\n4\r\n",
        "[1.5, \u{2212}2, 3, 4]",
        " 0.15D+01 -2. 3.\n 4.",
        "\"1.5\",\n,\n\"-2\",\n3,\n4,",
        "1,5;\n-2;\n3;\n4;",
    ] {
        assert_eq!(read_vector(text.as_bytes(), "b", 4).unwrap(), [1.5, -2.0, 3.0, 4.0], "{text}");
    }
}

#[test]
fn tables_give_the_same_columns() {
    for text in [
        "1.5 4\n2 5\n3 6",
        "x,y\n1.5,4\n2,5\n3,6",
        "x;y\n1,5;4\n2;5\n;\n3;6",
        "\"1,5\",4\n\"2\",5\n3,6",
        "1,5\t4\n2\t5\n3\t6",
        "[[1.5, 4],\n [2, 5],\n [3, 6]]",
        "%%MatrixMarket matrix array real general\n3 2\n1.5\n2\n3\n4\n5\n6",
    ] {
        for table in
            [read_columns(text.as_bytes(), "b", 3).unwrap(), read_table(text.as_bytes(), "b", 6).unwrap()]
        {
            assert_eq!(
                (table.shape(), table.values()),
                ((3, 2), &[1.5, 2.0, 3.0, 4.0, 5.0, 6.0][..]),
                "{text}"
            );
        }
    }
    // SciPy marks a square table of right-hand sides as symmetric if it happens to be.
    let symmetric = b"%%MatrixMarket matrix array real symmetric\n2 2\n1\n2\n3";
    assert_eq!(read_vector(symmetric, "b", 2).unwrap(), [1.0, 2.0, 2.0, 3.0]);
}

#[test]
fn doubtful_tables_are_refused_with_the_cause() {
    for (text, cause) in [
        ("1,5\n2,5\n3,5\n7,5", "decimals or separate two columns"),
        ("1,500;2\n2;2\n3;2\n7;2", "decimals or thousands"),
        ("1,5;2\n2.5;2\n3;2\n7;2", "both commas and points"),
        ("1 2\n3\n4 5\n6 7", "line 2: 1 numbers here"),
        ("1 2\n3 4\n4 5\n6", "last row"),
        ("1 2\n3 4", "2 by 2"),
        ("1.,,2\n1,,2\n1,,2\n1,,2", "empty"),
        ("1.,\n,2\n3,\n4,", "empty"),
        ("4\n1\n2\n3\n4", "remove any count"),
        ("1 .5\n2 .5\n3 .5\n4 .5", "counts the rows"),
        ("1.O\n2\n3\n4", "line 1: `1.O`"),
        ("N/A\n2\n3\n4", "`N/A` was taken as a heading"),
        (&"\"3,552.5\",1\n".repeat(4), "`3,552.5` is not a number"),
        (&"\"3,552\",1\n".repeat(4), "decimals or thousands"),
        ("NaN\n2\n3\n4", "finite"),
        ("1\n#N/A\n3\n4", "line 2: `#N/A`"),
        ("1\n2%\n3\n4", "line 2: `2%`"),
        ("%%MatrixMarket matrix coordinate real general\n4 2000000000 0", "too large"),
    ] {
        let message = read_vector(text.as_bytes(), "b", 4).expect_err(text).to_string();
        assert!(message.contains(cause), "{message}");
    }
}
