//! No command loses a file.

use crate::support::Folder;

fn with_problem() -> Folder {
    let folder = Folder::new();
    folder.succeed("generate diffusion2d --out A.mtx --rhs b.mtx");
    folder
}

#[test]
fn an_output_may_be_neither_an_input_nor_another_output() {
    let folder = with_problem();
    folder.write("tuned.toml", "[policy]\nkind = 'knn'\nmodel = 'model.toml'");
    folder.write("model.toml", "a model");
    assert_eq!(folder.shell("ln -s A.mtx soft; ln b.mtx hard; ln -s new dangling; ln -s . here").code, 0);
    let contents = || ["A.mtx", "b.mtx", "tuned.toml", "model.toml"].map(|name| folder.read(name));
    let before = contents();
    for command in [
        "solve A.mtx --out ./A.mtx",
        "solve A.mtx --plot soft",
        "solve A.mtx --rhs b.mtx --history hard",
        "solve A.mtx --guess b.mtx --out b.mtx",
        "solve A.mtx --policy tuned.toml --out here/tuned.toml",
        "solve A.mtx --policy tuned.toml --out model.toml",
        "tune A.mtx --policy tuned.toml",
        "tune soft --out A.mtx",
        "train . --out b.mtx",
    ] {
        folder.refuse(command, "would overwrite the input");
    }
    for command in [
        "solve A.mtx --out new --plot here/new",
        "solve A.mtx --out new --history dangling",
        "solve A.mtx --out b.mtx --history hard",
        "generate star --out new --rhs new",
    ] {
        folder.refuse(command, "same file as the output");
    }
    assert!(contents() == before && !folder.path("new").exists());
}

#[test]
fn a_write_that_fails_leaves_the_earlier_file_and_nothing_else() {
    let folder = with_problem();
    for prepare in ["echo earlier > x.mtx", "ln x.mtx other"] {
        let listing = folder.shell(&format!("{prepare}; ls -A")).stdout;
        let output = folder.shell("trap '' XFSZ; ulimit -f 2; $MPCG solve A.mtx --rhs b.mtx --out x.mtx");
        assert!(output.code == 2 && output.stderr.contains("cannot write x.mtx"), "{}", output.stderr);
        assert_eq!((folder.read("x.mtx"), folder.shell("ls -A").stdout), ("earlier\n".into(), listing));
    }
}

#[test]
fn streams_links_and_permissions_survive() {
    let folder = with_problem();
    folder.succeed("solve A.mtx --out x.mtx");
    for script in [
        "$MPCG solve A.mtx --out /dev/stdout --plot /dev/null --history /dev/null | cat > got",
        "$MPCG solve A.mtx --out /dev/stdout > got; grep -q converged$ got",
        "echo kept > got; $MPCG solve A.mtx --out /dev/fd/3 3>> got; grep -q kept got",
        "mkfifo pipe; cat pipe > got & $MPCG solve A.mtx --out pipe; wait; test -p pipe",
        "ln -s got soft; $MPCG solve A.mtx --out soft; test -L soft",
        "echo old > got; chmod 640 got; $MPCG solve A.mtx --out soft; test -L soft; ls -l got | grep -q ^-rw-r-----",
        "echo old > got; ln got short; $MPCG solve A.mtx --out short",
        "cp A.mtx got; ln got long; $MPCG solve A.mtx --out long; cmp got x.mtx",
    ] {
        let output = folder.shell(&format!("rm -f got; {script}"));
        assert!(
            output.code == 0 && folder.read("got").contains(&folder.read("x.mtx")),
            "{script}: {}",
            output.stderr
        );
    }
}
