//! Reads what follows a command: files, options and expressions.

use crate::cli::arguments::Force;
use crate::syntax::scan::{Region, regions};
use crate::{Error, Result};
use clap::{Args, FromArgMatches};
use std::path::{Path, PathBuf};

pub fn words(rest: &str) -> Result<Vec<String>> {
    shlex::split(rest).ok_or_else(|| Error::Setting("a quote is never closed".to_owned()))
}

fn from_home(name: &str) -> PathBuf {
    name.strip_prefix("~/").zip(std::env::home_dir()).map_or_else(|| name.into(), |(inside, home)| home.join(inside))
}

/// A file's name, which may have spaces in it, with or without quotes.
pub fn path(rest: &str) -> PathBuf {
    match shlex::split(rest).as_deref() {
        Some([only]) if !Path::new(rest).exists() => from_home(only),
        _ => from_home(rest),
    }
}

/// The same, with `--force` before or after it.
pub fn forced_path(rest: &str) -> (PathBuf, Force) {
    let bare = rest.strip_prefix("--force ").or_else(|| rest.strip_suffix(" --force"));
    (path(bare.unwrap_or(rest).trim()), Force { is_forced: bare.is_some() })
}

/// Options as the command line takes them. A word that belongs to none is the value of the option `bare`.
pub fn options<T: Args + FromArgMatches>(name: &'static str, words: Vec<String>, bare: &str) -> Result<T> {
    let command = T::augment_args(clap::Command::new(name).no_binary_name(true).disable_help_flag(true));
    let takes_value = |word: &String| {
        let is_named = |own: &&clap::Arg| {
            own.get_long().is_some_and(|long| word.strip_prefix("--") == Some(long))
                || own.get_short().is_some_and(|short| *word == format!("-{short}"))
        };
        command.get_arguments().find(is_named).is_some_and(|own| own.get_action().takes_values())
    };
    let is_bare =
        |&at: &usize| (words[at] == "-" || !words[at].starts_with('-')) && (at == 0 || !takes_value(&words[at - 1]));
    let mut all: Vec<PathBuf> = words.iter().map(|word| from_home(word)).collect();
    if let Some(at) = (0..words.len()).find(is_bare).filter(|_| !bare.is_empty()) {
        all.insert(at, bare.into());
    }
    command.clone().try_get_matches_from(all).and_then(|matches| T::from_arg_matches(&matches)).map_err(|error| {
        let text = error.to_string();
        let cause = text.lines().take_while(|line| !line.is_empty()).map(str::trim).collect::<Vec<&str>>().join(" ");
        Error::Setting(format!("{}; see `:help {name}`", cause.trim_start_matches("error: ")))
    })
}

/// What comes before the first option, and the words from there on.
pub fn before_options(rest: &str) -> Result<(&str, Vec<String>)> {
    let is_option = |&(at, _): &(usize, &str)| {
        let is_long = rest[at..].strip_prefix("--").is_some_and(|name| name.starts_with(char::is_alphabetic));
        (at == 0 || rest[..at].ends_with(' ')) && (is_long || rest[at..].starts_with("-o "))
    };
    let at = rest.match_indices('-').find(is_option).map_or(rest.len(), |(at, _)| at);
    Ok((rest[..at].trim(), words(&rest[at..])?))
}

/// Names or expressions, parted by spaces or commas outside brackets and quotes.
pub fn expressions(rest: &str) -> Vec<String> {
    if crate::syntax::is_expression(rest) {
        return vec![rest.to_owned()];
    }
    let split = |is_separator: fn(char) -> bool| {
        let (mut parts, mut depth, mut start) = (Vec::new(), 0, 0);
        for (at, c, _) in regions(rest).filter(|(.., region)| *region != Region::Text) {
            depth += i32::from(matches!(c, '(' | '[')) - i32::from(matches!(c, ')' | ']'));
            if depth == 0 && is_separator(c) {
                parts.push(&rest[start..at]);
                start = at + c.len_utf8();
            }
        }
        parts.push(&rest[start..]);
        parts.into_iter().map(str::trim).filter(|part| !part.is_empty()).map(str::to_owned).collect::<Vec<String>>()
    };
    Some(split(|c| c == ',')).filter(|parts| parts.len() > 1).unwrap_or_else(|| split(char::is_whitespace))
}
