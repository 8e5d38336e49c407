//! Says in plain words why parsing stopped, and spots habits from other languages.

use super::{Diagnostic, Span};
use crate::text::{closest, excerpt};

/// Words that cannot be names.
pub const RESERVED: [&str; 18] = [
    "data", "param", "let", "var", "fn", "return", "for", "in", "if", "else", "ode", "report", "target", "and", "or",
    "not", "pi", "inf",
];

/// Signs from other languages, and what to write.
const FOREIGN_SIGNS: [(&str, &str); 18] = [
    ("**", "write a power with `^`"),
    ("<-", "write `let name = value`, or `=` to change a `var`"),
    (":=", "write `let name = value`"),
    ("%*%", "write the matrix product with `@`"),
    ("%%", "write a remainder with `%`"),
    (".*", "`*` already works element by element"),
    ("./", "`/` already works element by element"),
    (".^", "`^` already works element by element"),
    ("&", "write `and`"),
    ("||", "write `or`"),
    ("|", "separate arguments with commas, as in `logpdf(normal(0, 1), y)`; for logic write `or`"),
    ("?", "write `ifelse(condition, a, b)`"),
    ("/=", "write `x = x / y`"),
    ("$", "read a column by its own name: `data y from \"file.csv\"`"),
    ("T[", "write a truncation as `in (low, high)`"),
    ("²", "write a power with `^`"),
    ("³", "write a power with `^`"),
    ("!", "write `not`, or `!=` to compare"),
];

/// Words that open a statement in other languages, and what to write.
const FOREIGN_WORDS: [(&[&str], &str); 6] = [
    (
        &["real", "int", "vector", "row_vector", "matrix", "array", "simplex", "float", "double"],
        "names have no types: write `param sigma in (0, inf)`, `param b[3] ~ normal(0, 1)` or `data y`",
    ),
    (
        &["parameters", "model", "transformed", "generated", "functions"],
        "there are no blocks of declarations: write each `data`, `param`, `let` and `~` on its own line",
    ),
    (&["def", "function", "func"], "define a function with `fn f(x) = ...`"),
    (&["while"], "a loop runs over a known vector: `for i in 1:n { ... }`"),
    (&["elif", "elseif"], "write `else if`"),
    (&["const"], "write `let name = value`"),
];

/// The form of each clause of `data`, shown when one is broken.
const CLAUSES: [(&str, &str); 3] =
    [("levels", "levels [\"low\", \"high\"]"), ("missing", "missing [\"-99\"]"), ("since", "since \"2024-01-31\"")];

/// The same for each statement.
const FORMS: [(&str, &str); 15] = [
    ("data", "data x, y from \"file.csv\"` or `data y = [1, 2]"),
    ("param", "param a, b[3] ~ normal(0, 1) in (0, inf)"),
    ("let", "let name = value"),
    ("var", "var name = value"),
    ("report", "report name = value"),
    ("target", "target += value"),
    ("fn", "fn f(a, b) = a + b"),
    ("return", "return value"),
    ("for", "for i in 1:n { ... }"),
    ("if", "if x > 0 { ... } else { ... }"),
    ("else", "if x > 0 { ... } else { ... }"),
    ("ode", "ode name(times = t) { ... }"),
    ("state", "state x = value"),
    ("at", "at times as i { ... }"),
    ("when", "when x > 1 { ... }"),
];

fn is_letter(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

fn word_at(text: &str) -> &str {
    &text[..text.find(|c| !is_letter(c)).unwrap_or(text.len())]
}

/// The diagnostic for a parse that could go no further than `position`.
pub(super) fn explain(text: &str, position: usize) -> Diagnostic {
    let position = text.len() - text[position..].trim_start_matches([' ', '\t']).len();
    let line_start = text[..position].rfind(['\n', ';', '{']).map_or(0, |at| at + 1);
    let start = position - text[line_start..position].trim_start().len();
    let end = text[position..].find('\n').map_or(text.len(), |at| position + at);
    let (opening, rest) = (word_at(&text[start..]), &text[position..end]);
    let marked = |start: usize, word: &str| Span { start, end: start + word.len() };

    if let Some((_, help)) = FOREIGN_WORDS.iter().find(|(words, _)| words.contains(&opening))
        && !text[start + opening.len()..].trim_start().starts_with(['=', '~'])
    {
        return marked(start, opening).error(format!("`{opening}` does not start a statement")).help(*help);
    }
    if opening == "data" && rest.starts_with('{') {
        return marked(start, opening).error("`data` opens no block").help(FOREIGN_WORDS[1].1);
    }
    for (sign, help) in FOREIGN_SIGNS {
        let found = text[start..end]
            .match_indices(sign)
            .map(|(at, _)| start + at)
            .find(|at| (*at..=at + sign.len() + 1).contains(&position));
        if let Some(at) = found {
            return marked(at, sign).error(format!("`{sign}` is not part of the language")).help(help);
        }
    }
    // `m<-2` parses as a comparison, so the parser stops only at the end of the line.
    if let Some(at) = text[start..end].find("<-").filter(|_| rest.is_empty() && !RESERVED.contains(&opening)) {
        return marked(start + at, "<-").error("`<-` is not part of the language").help(FOREIGN_SIGNS[1].1);
    }

    let found = match word_at(rest) {
        "" => &rest[..rest.chars().next().map_or(0, char::len_utf8)],
        word => word,
    };
    let here = marked(position, found);
    let before = text[start..position].trim_end();
    let form = FORMS.iter().find(|(word, _)| *word == opening).map(|(_, form)| format!("the form is `{form}`"));
    if RESERVED.contains(&found)
        && (form.is_some() && before == opening || before.ends_with(',') && matches!(opening, "data" | "param"))
    {
        return here.error(format!("`{found}` is a reserved word")).help("choose another name");
    }
    if form.is_none()
        && before == opening
        && rest.starts_with(is_letter)
        && let Some(keyword) =
            closest(opening, FORMS.map(|(word, _)| word)).or(opening.starts_with("param").then_some("param"))
    {
        return marked(start, opening)
            .error(format!("`{}` does not start a statement; did you mean `{keyword}`?", excerpt(opening)));
    }
    let clause =
        CLAUSES.iter().find(|(word, _)| found == *word || before.split([' ', '[']).skip(2).any(|own| own == *word));
    let help = if rest.starts_with(['"', '“']) && !rest[found.len()..].contains(['"', '”']) {
        "close the quotes on the same line".to_owned()
    } else if let Some((_, form)) = clause.filter(|_| opening == "data") {
        format!("a clause follows its own name, with each text in double quotes: `data x {form} from \"file.csv\"`")
    } else if rest.starts_with(['\'', '‘']) && opening == "data" {
        "put a file's name in double quotes".to_owned()
    } else if rest.starts_with(['\'', '‘']) && before.ends_with(['=', '[', ',']) {
        "put a label in double quotes".to_owned()
    } else if found == "=" && matches!(opening, "if" | "when") {
        "compare with `==`".to_owned()
    } else if found == "=" && before.matches('(').count() > before.matches(')').count() && opening != "ode" {
        "arguments have no names: give them in order, as in `normal(0, 1)`".to_owned()
    } else if before.is_empty() && rest.starts_with(['+', '-', '*', '/', '@', '~']) {
        "to continue a line, end the line before with the operator".to_owned()
    } else if found.starts_with(|c: char| c.is_ascii_digit()) && found.contains(char::is_alphabetic) {
        "a name cannot start with a digit; write a product with `*`".to_owned()
    } else if form.is_none() && rest.is_empty() && text[start..].trim_start().starts_with(['+', '-']) {
        "to continue a line, end the line before with the operator".to_owned()
    } else if before.contains(['=', '~'])
        && before.ends_with(|c| is_letter(c) || c == ')')
        && rest.starts_with(|c| is_letter(c) || c == '(')
        && opening != "param"
    {
        "an operator or a comma is missing before it".to_owned()
    } else {
        form.unwrap_or_else(|| {
            "a statement is a declaration, `y ~ distribution(...)`, `target += value` or an assignment".to_owned()
        })
    };
    match found {
        "" => {
            // Point just after the last thing written, not at blank lines below it.
            let end = text[..position].trim_end().len();
            Span { start: end, end }.error("the statement ends too soon").help(help)
        }
        _ => here.error(format!("`{}` is not expected here", excerpt(found))).help(help),
    }
}
