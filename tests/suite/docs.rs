//! The examples in the docs run as written.

use crate::support::*;

fn blocks<'a>(page: &'a str, kind: &str) -> Vec<&'a str> {
    page.split(&format!("```{kind}\n")).skip(1).map(|rest| rest.split("```").next().unwrap()).collect()
}

fn with_bundled_data() -> Folder {
    let folder = Folder::new();
    for data in [files("models", "csv"), files("models", "json")].concat() {
        std::fs::copy(&data, folder.path(data.file_name().unwrap().to_str().unwrap())).unwrap();
    }
    folder
}

#[test]
fn every_recipe_fits_and_predicts_with_no_warning() {
    let (folder, page) = (with_bundled_data(), std::fs::read_to_string(project("docs/recipes.md")).unwrap());
    assert_eq!(blocks(&page, "vips").len(), page.matches("\n## ").count());
    for text in blocks(&page, "vips") {
        folder.write("m.vips", text);
        assert_eq!(folder.vips("fit m.vips --save fit.json").expect(0).err, "", "{text}");
        assert!(text.contains("target +=") || !folder.vips("predict fit.json").expect(0).out.contains("NaN"), "{text}");
    }
}

#[test]
fn every_model_in_the_docs_compiles_and_gives_its_stated_values() {
    let folder = with_bundled_data();
    let (pages, mut count) = ([files("docs", "md"), vec![project("README.md")]].concat(), 0);
    for page in pages.iter().map(|page| std::fs::read_to_string(page).unwrap()) {
        for text in blocks(&page, "vips") {
            folder.write("m.vips", text);
            folder.vips("check m.vips").expect(0);
            // `let x = 1 + 1    # is 2`
            for (line, value) in text.lines().filter_map(|line| line.split_once("# is ")) {
                let shown = folder.piping("m.vips", &format!("{}\n", line.split(' ').nth(1).unwrap())).expect(0).out;
                assert_eq!(shown.split_once('\n').unwrap().1.trim_end().replace("\n", ""), value);
            }
            count += 1;
        }
    }
    assert!(count >= 10);
}

#[test]
fn the_reference_lists_every_function_distribution_and_setting() {
    let pages = ["language", "method", "repl"]
        .map(|page| std::fs::read_to_string(project(&format!("docs/{page}.md"))).unwrap())
        .concat();
    let [functions, distributions, settings] = [":help functions", ":help distributions", ":set"]
        .map(|command| Folder::new().piping("", command).expect(0).out);
    let names = functions
        .split_whitespace()
        .chain(distributions.split_whitespace().filter_map(|word| Some(word.split_once('(')?.0)));
    for name in names.chain(settings.lines().map(|line| line.split(' ').next().unwrap())) {
        assert!(pages.contains(&format!("`{name}`")) || pages.contains(&format!("`{name}(")), "{name}");
    }
}

#[test]
fn the_tutorial_runs() {
    let (folder, page) = (Folder::new(), std::fs::read_to_string(project("docs/tutorial.md")).unwrap());
    let typed = |prompt: &'static str| page.lines().filter_map(move |line| line.strip_prefix(prompt));
    let mut commands = typed("$ vips ");
    folder.vips(commands.next().unwrap()).expect(0);
    folder.piping("", &typed("vips> ").map(|line| format!("{line}\n")).collect::<String>()).expect(0);
    folder.write("plan.csv", blocks(&page, "csv")[0]);
    commands.for_each(|command| drop(folder.vips(command).expect(0)));
    assert_mentions(&folder.read("wheat.html"), &["verdict ok", "crop against nitrogen: Dene"]);
}

#[test]
fn every_link_among_the_docs_leads_somewhere() {
    for path in [files("docs", "md"), vec![project("README.md")]].concat() {
        let page = std::fs::read_to_string(&path).unwrap();
        for link in
            page.split("](").skip(1).filter_map(|rest| rest.split(')').next()).filter(|link| !link.contains("://"))
        {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let text =
                std::fs::read(if file.is_empty() { path.clone() } else { path.with_file_name(file) }).expect(link);
            let slug = |heading: &str| {
                heading
                    .trim_start_matches(['#', ' '])
                    .to_lowercase()
                    .replace(' ', "-")
                    .replace(|c: char| !c.is_alphanumeric() && c != '-', "")
            };
            assert!(
                anchor.is_empty()
                    || String::from_utf8_lossy(&text).lines().any(|line| line.starts_with('#') && slug(line) == anchor),
                "{link}"
            );
        }
    }
}
