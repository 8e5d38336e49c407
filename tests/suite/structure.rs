//! No source files import each other in a circle. A file may use the modules that contain it.

use crate::support::*;
use std::collections::BTreeMap;
use std::path::Path;

type Module = Vec<String>;

/// The text of each file under a folder, by its module.
fn gather(folder: &Path, module: &[String], found: &mut BTreeMap<Module, String>) {
    for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let own = [module, &[stem(&path).to_owned()]].concat();
        if path.is_dir() {
            gather(&path, &own, found);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            found.insert(
                if stem(&path) == "mod" { module.to_vec() } else { own },
                std::fs::read_to_string(&path).unwrap(),
            );
        }
    }
}

/// Every path that a tree such as `super::{a, b::C}` names, from the root of the crate.
fn paths(tree: &str, module: &[String]) -> Vec<Module> {
    let (mut found, mut bases, mut path) = (Vec::new(), vec![module.to_vec()], module.to_vec());
    for token in
        tree.replace("::", " ").replace('{', " { ").replace('}', " , } ").replace(',', " , ").split_whitespace()
    {
        match token {
            "{" => bases.push(path.clone()),
            "}" => drop(bases.pop()),
            "," => found.push(std::mem::replace(&mut path, bases[bases.len() - 1].clone())),
            "crate" => path.clear(),
            "super" => drop(path.pop()),
            name => path.push(name.to_owned()),
        }
    }
    found.into_iter().chain([path]).collect()
}

/// The tree of a statement that ends in a `use`.
fn import(statement: &str) -> Option<&str> {
    let start = ["\nuse ", "\npub use ", ") use "].iter().find_map(|word| Some(statement.rfind(word)? + word.len()));
    start.map(|start| &statement[start..]).or(statement.strip_prefix("use "))
}

#[test]
fn imports_make_no_circle() {
    let mut texts = BTreeMap::new();
    gather(&project("src"), &[], &mut texts);
    let imports = |module: &Module, text: &str| -> Vec<Module> {
        let trees = text.split(';').filter_map(|statement| import(statement));
        let file =
            |path: Module| (0..=path.len()).rev().map(|n| path[..n].to_vec()).find(|own| texts.contains_key(own));
        trees.flat_map(|tree| paths(tree, module)).filter_map(file).filter(|other| !module.starts_with(other)).collect()
    };
    let mut left: BTreeMap<&Module, Vec<Module>> = texts.iter().map(|(own, text)| (own, imports(own, text))).collect();
    assert!(left.values().map(Vec::len).sum::<usize>() > 200);
    // A file that imports none of the rest, or that none of them imports, is in no circle.
    while let Some(&free) = left.keys().find(|own| {
        !left[*own].iter().any(|other| left.contains_key(other)) || !left.values().any(|others| others.contains(own))
    }) {
        left.remove(free);
    }
    assert_eq!(left.keys().map(|own| own.join("/")).collect::<Vec<_>>(), [""; 0]);
}
