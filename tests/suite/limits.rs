//! Input past a limit is refused with the limit named, and ordinary large input works.

use crate::support::*;
use std::io::Write;

#[test]
fn models_past_a_limit_are_refused() {
    let doubling =
        (1..60).fold("fn f0(x) = x\n".to_owned(), |text, k| text + &format!("fn f{k}(x) = f{0}(x) + f{0}(x)\n", k - 1));
    let calls = (1..300).fold("fn f0(x) = x\n".to_owned(), |text, k| text + &format!("fn f{k}(x) = f{}(x)\n", k - 1));
    let cases = [
        (format!("target += {}a{}", "(".repeat(5000), ")".repeat(5000)), "100 levels"),
        (format!("{}{}", "if a { ".repeat(5000), "}".repeat(5000)), "100 levels"),
        (format!("target += {}a", "-".repeat(50_000)), "100 levels"),
        (format!("target += {}a", "not ".repeat(50_000)), "100 levels"),
        (format!("target += {}a", "a^".repeat(50_000)), "100 levels"),
        (format!("target += a{}", "[:]".repeat(50_000)), "100 levels"),
        (calls, "100 levels"),
        (format!("target += {}a", "a+".repeat(10_000)), "10,000 terms"),
        ("#".repeat(1 << 20), "1 MB"),
        ("let x = zeros(1e5, 1e5)".to_owned(), "100,000,000 elements"),
        ("let x = 1:1e18".to_owned(), "100,000,000 elements"),
        ("let x = outer(1:1e5, 1:1e5)".to_owned(), "100,000,000 elements"),
        ("let x = [1:5e7, 1:5e7, 1:5e7, 1:5e7]".to_owned(), "limit of"),
        ("var x = zeros(5e7); x[1] = a".to_owned(), "stored values"),
        ("for i in 1:1e12 { }".to_owned(), "1 billion"),
        ("for i in 1:1e4 { for j in 1:1e4 { for k in 1:1e4 { target += a } } }".to_owned(), "1 billion"),
        ("let x = ones(3000, 3000) @ ones(3000, 3000)".to_owned(), "1 billion"),
        (doubling + "target += f59(a)", "1 billion"),
        ("param b[100000]".to_owned(), "100,000 free parameters"),
        ("param b[1e9, 1e9]".to_owned(), "100,000 free parameters"),
    ];
    for (text, limit) in cases {
        let ran = Folder::with("m.vips", format!("param a\n{text}")).vips("check m.vips").expect(1);
        assert!(ran.err.contains(limit) && ran.err.len() < 2000, "{limit}: {}", ran.err);
    }
}

#[test]
fn input_at_a_limit_works() {
    let nested = format!("{}a{}", "(1 + ".repeat(100), ")".repeat(100));
    assert_eq!(at(&model(&format!("param a\ntarget += {nested}\ntarget += {}a", "a+".repeat(9999))), &[1.0]), 10_101.0);
    assert_eq!(model("param b[1000]").dimension(), 1000);
}

#[test]
fn a_million_rows_work_as_a_vector_and_many_in_a_loop() {
    let folder = Folder::with("d.csv", "x,y\n".to_owned() + &"2,3.5\n".repeat(1_000_000));
    folder.write("m.vips", "data x, y from \"d.csv\"; param b; let m = b * x; y ~ normal(m, 1); for i in 1:200000 { y[i] ~ normal(m[i], 1) }");
    let expected = -0.6e6 * (2.25 + std::f64::consts::TAU.ln());
    assert_close(at(&vips::Model::from_file(folder.path("m.vips")).unwrap(), &[1.0]), expected, 1e-3);
}

#[test]
fn many_parameters_need_gradients() {
    let fit = |size: usize, tail: &str, options: &str| {
        Folder::with("m.vips", format!("param b[{size}] ~ normal(0, 1); {tail}"))
            .vips(&format!("fit m.vips --max-evals 50 {options}"))
    };
    assert_mentions(&fit(101, "", "--set gradients=false").expect(3).err, &["101 free parameters", "slow"]);
    assert_mentions(&fit(1001, "", "--set gradients=false").expect(1).err, &["1,000", "without gradients"]);
    assert_mentions(&fit(100_000, "", "").expect(3).out, &["only 450 draws", "50 million"]);
    let long = "var s = b; for i in 1:20000 { s = sin(s) }; target += sum(s)";
    assert_mentions(&fit(1001, long, "").expect(1).err, &["needs gradients", "12,000,000"]);
}

#[test]
fn files_past_a_limit_are_refused() {
    let folder = Folder::with("m.vips", "data y; param a");
    folder.write("binary", (0..=255u8).cycle().take(9999).collect::<Vec<u8>>());
    folder.write("deep.json", format!("{{\"y\": {}1{}}}", "[".repeat(100_000), "]".repeat(100_000)));
    std::fs::File::create(folder.path("huge.csv")).unwrap().set_len(2 << 30).unwrap();
    let mut bomb = zip::ZipWriter::new(std::fs::File::create(folder.path("bomb.xlsx")).unwrap());
    bomb.start_file("xl/sharedStrings.xml", zip::write::SimpleFileOptions::default().compression_level(Some(1)))
        .unwrap();
    (0..520).for_each(|_| bomb.write_all(&vec![b' '; 1 << 20]).unwrap());
    bomb.finish().unwrap();
    for (file, cause) in [
        ("binary", "binary file"),
        ("deep.json", "100 levels"),
        ("huge.csv", "1 GB"),
        ("bomb.xlsx", "unpacks past the limit"),
    ] {
        assert_mentions(&folder.vips(&format!("check m.vips --data {file}")).expect(1).err, &[file, cause]);
    }
    assert_mentions(&folder.vips("check binary").expect(1).err, &["binary file"]);
    assert_mentions(&refusal("data y from \".\""), &["not a plain file"]);
}
