//! Outputs behave as those of other Unix tools do, and replace no file of another kind.

use crate::support::*;
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};

fn fitted() -> Folder {
    let folder = Folder::with_example("regression");
    folder.vips("fit regression.vips --save fit.json --draws 500").expect(0);
    folder
}

#[test]
fn a_file_of_another_kind_is_replaced_only_by_force() {
    let folder = fitted();
    let mine = [
        ("other.vips", "param x ~ normal(0, 1)\n"),
        ("data.json", "{\"y\": [1, 2]}"),
        ("notes.txt", "Call the lab on Monday.\n"),
    ];
    let calls = [
        "fit regression.vips --save",
        "draws fit.json -o",
        "predict fit.json -o",
        "report fit.json -o",
        "resume fit.json --save",
    ];
    for ((name, contents), call) in mine.into_iter().flat_map(|own| calls.map(|call| (own, call))) {
        folder.write(name, contents);
        assert_mentions(&folder.vips(&format!("{call} {name}")).expect(1).err, &["--force"]);
        assert_eq!(folder.read(name), contents);
    }
    // What a command wrote, under any name, it may write again.
    for call in calls.into_iter().chain(["simulate regression.vips -o", "predict fit.json --log-lik -o"]) {
        folder.vips(&format!("{call} notes.txt --force")).expect(0);
        folder.vips(&format!("{call} notes.txt")).expect(0);
    }
    assert_mentions(&folder.vips("simulate regression.vips -o fit.json").expect(1).err, &["holds a saved fit"]);
    assert_mentions(&folder.vips("predict fit.json -o regression.csv").expect(1).err, &["the fit's data came from"]);

    let ran = folder
        .piping("", ":open fit.json\n:save other.vips\n:write fit.json\n:write data.json\n:report other.vips\n")
        .expect(1);
    assert_eq!((ran.err.matches("--force").count(), folder.read("other.vips").as_str()), (4, mine[0].1));
    folder.piping("", ":open fit.json\n:save other.vips --force\n").expect(0);
    folder.vips("summary other.vips").expect(0);
}

#[test]
fn links_owners_and_permissions_are_kept() {
    let folder = fitted();
    symlink("later.csv", folder.path("dangling.csv")).unwrap();
    folder.write("one.csv", "old,".repeat(9000));
    std::fs::hard_link(folder.path("one.csv"), folder.path("two.csv")).unwrap();
    folder.write("owned.csv", "");
    std::fs::set_permissions(folder.path("owned.csv"), std::fs::Permissions::from_mode(0o640)).unwrap();
    // Only root can give a file away; for anyone else the owner is their own.
    let _ = chown(folder.path("owned.csv"), Some(4321), Some(4321));
    let owner = || std::fs::metadata(folder.path("owned.csv")).map(|own| (own.uid(), own.gid(), own.mode())).unwrap();
    let (before, expected) = (owner(), folder.vips("draws fit.json -n 3").expect(0).out);
    ["dangling", "two", "owned"]
        .iter()
        .for_each(|name| drop(folder.vips(&format!("draws fit.json -n 3 -o {name}.csv")).expect(0)));
    assert!(folder.path("dangling.csv").is_symlink() && owner() == before);
    assert!(["later.csv", "one.csv", "two.csv", "owned.csv"].iter().all(|name| folder.read(name) == expected));

    std::fs::hard_link(folder.path("regression.csv"), folder.path("twin.csv")).unwrap();
    assert_mentions(&folder.vips("fit regression.vips -o twin.csv").expect(1).err, &["also reads it"]);
}

#[test]
fn the_standard_output_is_written_where_it_stands() {
    let folder = fitted();
    symlink("/dev/stdout", folder.path("out.csv")).unwrap();
    let expected = folder.vips("draws fit.json -n 2").expect(0).out;
    for name in ["-", "/dev/stdout", "out.csv"] {
        let mut log = std::fs::File::create(folder.path("log")).unwrap();
        log.write_all(b"before\n").unwrap();
        assert!(
            folder
                .command(&format!("draws fit.json -n 2 -o {name}"))
                .stdout(log.try_clone().unwrap())
                .status()
                .unwrap()
                .success()
        );
        log.write_all(b"after\n").unwrap();
        assert_eq!(folder.read("log"), format!("before\n{expected}after\n"));
    }
    let saved = folder.vips("fit regression.vips --save - --draws 500").expect(0);
    assert!(saved.out == folder.read("fit.json") && saved.err.contains("\nok: ") && !folder.path("-").exists());
    assert_eq!(folder.piping("draws - -n 2", &saved.out).expect(0).out, expected);
}

#[test]
fn what_only_resembles_a_model_or_data_is_not_replaced() {
    let folder = fitted();
    folder.write("notes.md", "# Notes\nparam slope needs a wider prior\n");
    folder.write("package.json", r#"{"name": "site"}"#);
    assert_mentions(&folder.piping("regression.vips", ":write notes.md\n").expect(1).err, &["other than a model"]);
    assert_mentions(&folder.vips("simulate regression.vips -o package.json").expect(1).err, &["other than data"]);
    folder.piping("regression.vips", ":write m.txt\n:write m.txt\n").expect(0);
}
