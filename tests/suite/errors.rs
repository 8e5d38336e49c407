//! A snapshot of the message for each faulty model in tests/errors.

use crate::support::*;

#[test]
fn messages_name_the_place_and_the_cure() {
    for path in files("tests/errors", "vips") {
        let name = format!("{}.vips", stem(&path));
        let ran = Folder::with(&name, std::fs::read(&path).unwrap()).vips(&format!("check {name}"));
        assert_eq!(ran.status, i32::from(ran.err.contains("error:")));
        assert_mentions(&ran.err, &[&format!("--> {name}:")]);
        insta::with_settings!({snapshot_path => "../errors", prepend_module_to_snapshot => false, omit_expression => true}, {
            insta::assert_snapshot!(stem(&path), ran.err);
        });
    }
}
