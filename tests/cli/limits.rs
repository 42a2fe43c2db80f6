//! Input past a stated limit is refused within 1 GB of memory and 1 MB of stack.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::support::Folder;

fn refuse_within_limits(folder: &Folder, arguments: &str, cause: &str) {
    let output = folder.shell(&format!("ulimit -v 1000000; ulimit -s 1024; $MPCG solve {arguments}"));
    assert!(
        output.code == 2 && output.stderr.contains(cause),
        "{arguments}: {} {}",
        output.code,
        output.stderr
    );
}

#[test]
fn huge_and_deep_settings() {
    let folder = Folder::new();
    folder.succeed("generate path --out A.mtx");
    folder.write("knn.toml", "[policy]\nkind = 'knn'\nmodel = 'p.toml'");
    let refuse = |causes: [&str; 2]| {
        refuse_within_limits(&folder, "A.mtx --policy p.toml", causes[0]);
        refuse_within_limits(&folder, "A.mtx --policy knn.toml", causes[1]);
    };
    std::fs::File::create(folder.path("p.toml")).unwrap().set_len(2 << 30).unwrap();
    refuse(["limit of 1 MB", "limit of 8 MB"]);

    let dotted = "a.".repeat(20) + "a";
    for (text, causes) in [
        (format!("a = {}1{}", format!("{{{dotted} = ").repeat(70), "}".repeat(70)), ["32 levels"; 2]),
        ("a = ".to_owned() + &"[".repeat(100_000), ["32 levels"; 2]),
        ((0..15_000).map(|key| format!("[k{key}.{dotted}]\n")).collect(), ["more keys"; 2]),
        (format!("a = [{}]", "1,".repeat(4_000_000)), ["limit of 1 MB", "more values"]),
        (format!("a = [{}]", "[[1]],".repeat(1_390_000)), ["limit of 1 MB", "more values"]),
    ] {
        folder.write("p.toml", format!("# mpcg-knn\n[policy.options]\n{text}"));
        refuse(causes);
    }
}

#[test]
fn small_archives_with_huge_contents() {
    let folder = Folder::new();
    folder.succeed("generate path --out A.mtx");
    let gzip = |text: &str| {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
        encoder.write_all(text.as_bytes()).unwrap();
        encoder.finish().unwrap()
    };
    let header = gzip("%%MatrixMarket matrix coordinate real general\n1000 1000 900000000\n");
    for filler in [" ", "\n", "% remark\n", "1 1 1\n"] {
        let megabyte = gzip(&filler.repeat((1 << 20) / filler.len()));
        folder.write("big.gz", [header.clone(), megabyte.repeat(900)].concat());
        refuse_within_limits(&folder, "big.gz", "the limit of");
        refuse_within_limits(&folder, "A.mtx --rhs big.gz", "the limit of");
    }
    refuse_within_limits(&folder, "/dev/zero", "longer than the limit");
}

#[test]
fn training_stops_before_it_makes_a_model_too_large_to_read() {
    Folder::new().refuse("train --family path --rows 8 --count 2e5 --out model.toml", "samples, not 200000");
}
