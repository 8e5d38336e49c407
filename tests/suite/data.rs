//! Data as people save it gives the values of a clean file, or an error with the cause.

use crate::support::*;
use std::io::Write;
use vips::{Data, Model, Points};

const GAP: f64 = f64::NAN;

/// The values of some names in a file, column by column.
fn read(bytes: impl AsRef<[u8]>, names: &str) -> Result<Vec<f64>, String> {
    let folder = Folder::with("d.csv", bytes);
    let reports: String = names.split(", ").map(|name| format!("; report {name}_ = {name}")).collect();
    let model =
        Model::from_text(&format!("data {names}; param unused{reports}"), &Data::new().file(folder.path("d.csv")))
            .map_err(|error| error.to_string())?;
    Ok(model.constrain(&Points::new(1, vec![0.0]).unwrap()).unwrap().rows().next().unwrap()[1..].to_vec())
}

#[track_caller]
fn assert_reads(bytes: impl AsRef<[u8]>, names: &str, expected: &[f64]) {
    let text = String::from_utf8_lossy(bytes.as_ref()).into_owned();
    assert_eq!(format!("{:?}", read(bytes, names)), format!("Ok({expected:?})"), "{text}");
}

#[test]
fn untidy_tables_read_like_a_clean_one() {
    let tables = [
        "x,y\n1.5,-2\n1234.5,4\n",
        "\u{feff}x,y\r\n1.5,-2\r\n1234.5,4",
        "x,y\r1.5,-2\r1234.5,4\r",
        "x\ty\n1.5\t-2\n1234.5\t4\n",
        "  x   y\n 1.5  -2\n1234.5 4\n",
        "x|y\n1.5|-2\n1234.5|4\n",
        "x;y\n1,5;-2\n1.234,5;4\n",
        "sep=;\nx;y\n1,5;−2\n1\u{202f}234,5;4\n",
        "x,y\n1.5,-2\n\"1,234.5\",4\n",
        "x,y\n\"1,5\",-2\n\"1234,5\",4\n",
        "x;y\n1.5;-2\n1'234.5;+4\n",
        "A trial, \"2024\n# x was measured twice\n\nx,y,\n1.5,-2,\n,,\n# a remark\n1.2345e3,4,\n\n",
        "# x y\n1.5 -2\n1234.5 4\n",
        "\"\",\"x\",\"y\"\n\"1\",1.5,-2\n\"2\",1234.5,4\n",
        "\"x\" \"y\"\n\"1\" 1.5 -2\n\"2\" 1234.5 4\n",
        " X , Y ,note\n1.5 , -2,\"two\nlines\"\n1234.5, 4,\n",
    ];
    tables.iter().for_each(|table| assert_reads(table, "x, y", &[1.5, 1234.5, -2.0, 4.0]));
    for to_bytes in [u16::to_le_bytes, u16::to_be_bytes] {
        tables[..2].iter().for_each(|table| {
            assert_reads(
                table.encode_utf16().flat_map(to_bytes).collect::<Vec<u8>>(),
                "x, y",
                &[1.5, 1234.5, -2.0, 4.0],
            )
        });
    }
    assert_reads("y\n1,5\n\"\"\n2,25\n", "y", &[1.5, GAP, 2.25]);
}

#[test]
fn saved_samples_read_right() {
    let sample = |name: &str| std::fs::read(project(&format!("tests/data/{name}"))).unwrap();
    assert_reads(
        sample("trial.xlsx"),
        "x, y, day, site",
        &[1.234, -2.5, 3.0, 1000.0, GAP, 0.25, 1.0, 4.5, 0.0, 1.0, 2.0, 1.0],
    );
    assert_reads(sample("european.csv"), "x, y", &[1.5, -2.0, 1234.5, GAP]);
    assert_reads(sample("dates.txt"), "x, y", &[0.0, 2.75, 1.5, GAP]);
    assert_reads(sample("stan.json"), "x, y", &[1.0, 3.0, 2.0, f64::NEG_INFINITY, GAP, GAP, f64::INFINITY, 4.0]);
}

#[test]
fn dumps_and_gzipped_files_read_right() {
    let dump = std::fs::read(project("tests/data/dump.R")).unwrap();
    // A draw's columns have the first index running fastest, as R has.
    assert_reads(&dump, "N, x, y, none", &[3.0, 1.0, 2.0, f64::NEG_INFINITY, GAP, 0.5, 6.0, 4.0, 3.0, 2.0]);
    assert_reads(&dump, "dose, day, site, is", &[3.0, 1.0, 3.0, 0.0, 1.0, 2.0, 1.0, 0.0]);
    let gzipped = |text: &str| {
        let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        packer.write_all(text.as_bytes()).unwrap();
        packer.finish().unwrap()
    };
    for text in ["x\n1\n2\n", "{\"x\": [1, 2]}", "x <- 1:2"] {
        assert_reads(gzipped(text), "x", &[1.0, 2.0]);
    }
    assert_reads([gzipped("x\n1\n"), gzipped("2\n")].concat(), "x", &[1.0, 2.0]);
    assert_mentions(&read(&gzipped("x\n1\n2\n")[..14], "x").unwrap_err(), &["cut short"]);
    assert_mentions(&read(gzipped(&"1,".repeat(1 << 20)), "x").unwrap_err(), &["limit of 1,000,000 cells"]);
    let vast = gzipped(&"1".repeat(1 << 20)).repeat(1025);
    assert_mentions(&read(vast, "x").unwrap_err(), &["unpacks past the limit of 1 GB"]);
}

#[test]
fn other_forms_of_numbers_and_rows_that_are_not_data() {
    let forms = std::fs::read(project("tests/data/forms.csv")).unwrap();
    assert_reads(&forms, "x, y, clock", &[0.0015, -20.0, 0.12, 0.005, 0.25, 0.75]);
    assert_reads("x;y\n12,5 %;1,5D1\n0;2\n", "x, y", &[0.125, 0.0, 15.0, 2.0]);
    // Another column settles a mark only if it is numbers throughout, and never between commas.
    assert_reads("x\tz\n1,234\t1,5\n", "x", &[1.234]);
    assert_reads("x,z\n1.234,\"1,5\"\n", "x", &[1.234]);
    assert_reads("x,y\n#1,2\nb,3\n# c,4\n", "x, y", &[1.0, 2.0, 2.0, 3.0]);
    assert_reads("x,y\n#1,2\n5,3\n#N/A,4\n", "x, y", &[5.0, GAP, 3.0, 4.0]);
    assert_reads("x,y\n1/h,10^3/L\n1,2\n", "x, y", &[1.0, 2.0]);
    assert_reads("id,y\n#1,2\n#2,3\n", "y", &[2.0, 3.0]);
    assert_reads("x,depth\nnorth,unknown\nsouth,3\n", "x", &[1.0, 2.0]);
    let folder = Folder::with("d.csv", forms);
    folder.write("m.vips", "data x, y from \"d.csv\"");
    let notes = ["line 2 skipped as a row of units", "1 row (on line 4) skipped", "`D` read as", "percentages"];
    assert_mentions(&folder.vips("check m.vips").expect(0).out, &notes);
}

/// A workbook whose sheets each have a name, a state, and cells under the header `x`.
fn workbook(sheets: &[(&str, &str, &[&str])], settings: &str) -> Vec<u8> {
    const SCHEMA: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    let mut add = |name: &str, text: String| {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    };
    let (mut listed, mut links) = (String::new(), String::new());
    for (name, state, cells) in sheets {
        listed += &format!("<sheet name='{name}' state='{state}' r:id='{name}'/>");
        links += &format!("<Relationship Id='{name}' Type='{SCHEMA}/worksheet' Target='worksheets/{name}.xml'/>");
        let rows =
            ["<c t='inlineStr'><is><t>x</t></is></c>"].iter().chain(*cells).map(|cell| format!("<row>{cell}</row>"));
        add(
            &format!("xl/worksheets/{name}.xml"),
            format!("<worksheet><sheetData>{}</sheetData></worksheet>", rows.collect::<String>()),
        );
    }
    add(
        "_rels/.rels",
        format!(
            "<Relationships><Relationship Id='w' Type='{SCHEMA}/officeDocument' Target='xl/workbook.xml'/></Relationships>"
        ),
    );
    add("xl/_rels/workbook.xml.rels", format!("<Relationships>{links}</Relationships>"));
    add(
        "xl/workbook.xml",
        format!("<workbook xmlns:r='{SCHEMA}'><sheets>{listed}</sheets><calcPr {settings}/></workbook>"),
    );
    archive.finish().unwrap().into_inner()
}

#[test]
fn a_workbook_gives_only_values_that_were_calculated() {
    let ([zero, two], lazy) = (["<c><f>B1</f><v>0</v></c>", "<c><f>B2</f><v>2</v></c>"], "fullCalcOnLoad='1'");
    let one = |cells: &[&str], settings: &str| read(workbook(&[("S", "visible", cells)], settings), "x");
    assert_eq!(one(&[zero, zero], ""), Ok(vec![0.0, 0.0]));
    assert_eq!(one(&[zero, two, "<c><v>1.234</v></c>"], lazy), Ok(vec![0.0, 2.0, 1.234]));
    assert_mentions(&one(&["<c><v>1</v></c>", zero], lazy).unwrap_err(), &["cell A3", "never calculated"]);
    assert_mentions(&one(&[two, "<c><f>B3</f></c>"], "").unwrap_err(), &["cell A3", "no stored value", "recalculate"]);
    assert_mentions(&one(&["<c t='e'><v>#REF!</v></c>"], "").unwrap_err(), &["cell A2 of the sheet `S`", "#REF!"]);
    let folder = Folder::with("d.xlsx", workbook(&[("old", "hidden", &[zero]), ("new", "visible", &[two])], ""));
    let shown = folder.piping("", "data x from \"d.xlsx\"\nx\n").expect(0);
    assert_mentions(&(shown.out + &shown.err), &["[2]", "read from the sheet `new`"]);
}

#[test]
fn text_truths_and_dates_become_numbers() {
    assert_reads("x,y\nwest,TRUE\neast,false\nNA,.\nwest,True\n", "x, y", &[1.0, 2.0, GAP, 1.0, 1.0, 0.0, GAP, 1.0]);
    for dates in [
        "2024-03-01\n2024-02-13",
        "01/03/2024\n13/02/2024",
        "3/1/24\n2/13/24",
        "1.3.2024\n13.2.2024",
        "01-Mar-24\n13-Feb-24",
        "2024-03-01T01:00:00+01:00\n2024-02-13T00:00Z",
    ] {
        assert_reads(format!("x\n{dates}\n"), "x", &[17.0, 0.0]);
    }
}

#[test]
fn what_is_ambiguous_or_broken_is_refused_with_its_cause() {
    let cases: [(&str, &[&str]); 23] = [
        ("x\n0.2\n<0.05\n", &["line 3", "`<0.05` is not a number"]),
        ("x\n$12\n$15\n", &["`$12`", "unit or sign"]),
        ("x\n12%\n0.15\n", &["`12%` is not a number"]),
        ("x\n25:30\n08:00\n", &["`25:30`", "unit or sign"]),
        ("x,z\n1.234,1\n\"1,5\",1\n", &["another decimal mark"]),
        ("x\tz\n1,234\t1,2\n1,500\tnone\n", &["decimal mark or a thousands separator"]),
        ("x\nBQL\n1\n2\n", &["line 2", "missing [\"BQL\"]"]),
        ("x,z\n1,2\n#DIV/0!,2\n", &["line 3", "`#DIV/0!` is a spreadsheet's error"]),
        ("z,x\nM1,1O.5\nM2,3\n", &["line 2", "`1O.5` is not a number"]),
        ("x <- rep(1, 3)", &["`x`", "runs no code"]),
        ("y <- 1\nx <- c(1, 2", &["line 2", "`,` or `)`"]),
        ("x <- structure(1:5, .Dim = c(2, 3))", &["`.Dim`", "5 values"]),
        ("x <- 1:200000000", &["limit of 100,000,000 elements"]),
        ("x\n01/02/2024\n03/04/2024\n", &["day or the month first"]),
        ("x\tz\n1,234\t1\n", &["decimal mark or a thousands separator"]),
        ("x;z\n1.5;1\n2,5;1\n", &["line 3", "another decimal mark"]),
        ("x,z\n1,5,2\n", &["line 2 has 3 cells"]),
        ("x,z\n1,2\n3\n", &["line 3 has 1 cell"]),
        ("x,x\n1,2\n", &["any of the columns"]),
        ("z,x\na,1\nb,2\nTotal,3\n", &["line 4", "sum up"]),
        ("x,z\n1,\"a\n2,b\n", &["line 2", "never closed"]),
        ("{\"x\": [[1, 2], [3]]}", &["`x`", "differ in length"]),
        ("{\"x\": [1, 2", &["not valid JSON", "line 1"]),
    ];
    for (contents, words) in cases {
        assert_mentions(&read(contents, "x").expect_err(contents), &[&["d.csv"], words].concat());
    }
}

#[test]
fn a_missing_value_is_skipped_and_counted_on_the_left_and_an_error_elsewhere() {
    let folder = Folder::with("d.csv", "g,x,y\n1,1,2\nNA,NA,NA\n2,3,4\n");
    let head = "data g, x, y from \"d.csv\"; param b[2] ~ normal(0, 1)\n";
    folder.write("m.vips", format!("{head}y ~ normal(b[g] * x, x); transpose([x, y]) ~ multi_normal(b, identity(2))"));
    assert_mentions(&folder.vips("fit m.vips").expect(0).out, &["4 observations", "2 missing observations skipped"]);
    for tail in [
        "1 ~ normal(b[1] * x[2], 1)",
        "var v = b[1] * x; target += cumsum(v)[3]",
        "for i in 1:3 { if x[i] > 0 { target += b } }",
        "x - b[1] ~ normal(0, 1)",
    ] {
        folder.write("m.vips", format!("{head}{tail}"));
        assert_mentions(&folder.vips("check m.vips").expect(1).err, &["m.vips:2:", "row 2 of `x` in d.csv"]);
    }
    folder
        .write("m.vips", format!("{head}let v = b[1] * x; target += v[[1, 3]] + sum(ifelse(is_missing(x), b[2], v))"));
    folder.vips("check m.vips").expect(0);
}

#[test]
fn one_impossible_count_names_its_statement_row_and_value() {
    let head = "data k = [3, 11, 4]; param p ~ beta(1, 1)\n";
    for tail in ["k ~ binomial(10, p)", "k[2:3] ~ binomial(10, p)", "for i in 1:3 { k[i] ~ binomial(10, p) }"] {
        assert_mentions(&refusal(&format!("{head}{tail}")), &[":2:", "`k[2]` is 11", "binomial"]);
    }
}

#[test]
fn data_from_outside_overrides_by_name() {
    let folder = Folder::with(
        "m.vips",
        "data N = 5; data y = [1]; data \"The x\" as x from \"absent.csv\"; param a; target += N + sum(y) + sum(x)",
    );
    folder.write("new.csv", "n,Y,The x\n0,10,100\n0,20,200\n");
    folder.write("later.json", "{\"y\": [7]}");
    folder.write("at.csv", "a\n0\n");
    assert_eq!(folder.vips("logp m.vips --data new.csv --at at.csv").expect(0).out, "lp__\n335\n");
    assert_eq!(folder.vips("logp m.vips --data new.csv --data later.json --at at.csv").expect(0).out, "lp__\n312\n");
}

#[test]
fn a_table_with_no_rows_and_an_infinite_cell_are_named() {
    let folder = Folder::with("m.vips", "data x, y from \"d.csv\"; param b ~ normal(0, 1); y ~ normal(b * x, 1)");
    folder.write("d.csv", "x,y\n");
    assert_mentions(&folder.vips("check m.vips").expect(0).err, &["d.csv has no rows"]);
    folder.write("d.csv", "x,y\n1,2\ninf,3\n");
    assert_mentions(&folder.vips("check m.vips").expect(1).err, &["value 2 of `x`", "d.csv is infinite"]);
}

#[test]
fn a_stray_quote_swallows_no_rows() {
    assert_mentions(&read("x,z\n1,\"a\n2,b\n3,\"c\n4,d\n", "x").unwrap_err(), &["line 2", "never closed"]);
    assert_reads("x,z,w\n1,\"two\n\"\"lines\"\"\",5\" pipe\n2,b,c\n", "x", &[1.0, 2.0]);
}

#[test]
fn no_attribute_of_a_dump_is_passed_over() {
    assert_reads("x <- structure(c(5, 6, 7, 8), .Dim = as.integer(c(2, 2)))", "x", &[5.0, 6.0, 7.0, 8.0]);
    let cases = [
        ("x <- structure(1:5, .Dim = as.integer(c(2, 3)))", "`.Dim`"),
        ("x <- structure(1:4, .Dim = rep(2, 2))", "calls `rep`"),
        ("x <- structure(structure(1:4), .Dim = c(2, 2))", "calls `structure`"),
        ("x <- as.integer(1.5)", "calls `as.integer`"),
        ("x <- structure(c(5e-324, 1e-323), class = \"integer64\")", "`integer64`"),
    ];
    for (contents, words) in cases {
        assert_mentions(&read(contents, "x").expect_err(contents), &[words]);
    }
}

#[test]
fn a_listed_level_is_no_total_and_a_listed_zero_has_either_sign() {
    let folder = Folder::with("d.csv", "g,x\npart,1\ntotal,-0.0\n");
    let names = "g levels [\"part\", \"total\"], x missing [\"0\"]";
    folder.write("m.vips", format!("data {names} from \"d.csv\"; param a; target += sum(g * is_missing(x))"));
    folder.write("at.csv", "a\n0\n");
    assert_eq!(folder.vips("logp m.vips --at at.csv").expect(0).out, "lp__\n2\n");
}
